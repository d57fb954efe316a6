"""The examples with fault laws do what their pages say."""

import numpy as np

from pmfrac.examples import data_folder
from pmfrac.verify._shared.balances import check_inequality, volume_imbalance
from pmfrac.verify._shared.straight_faults import Options
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches


@catches("Friction so high that nothing slips", fracture_friction=5)
def fault_law_examples(study: Study) -> None:
    """Hydro-shearing raises a well's injectivity for good, and an injection ends in one event.

    Both conserve their water and obey the energy inequality. The quick version takes coarse meshes,
    and of the second example only the first steps.
    """
    case = _example(study, "hydro_shearing", "stimulation", "size = 60; growth = 1.5;")
    shearing = study.run(
        case | ({"time_step": "1day", "time_step_growth": 5} if study.quick else {})
    )
    wells = shearing.wells
    before, after = np.interp([6 * 3600, shearing.times[-1]], wells["time"], wells["rate_w"]) / 1e6
    study.note("Injectivity before and after, m2/s/Pa", f"{before:.3g}, {after:.3g}")
    study.at_least("Its gain", after / before, 1.5)
    case = _example(study, "induced_event", "induced_event", "faces = 21;")
    event = study.run(case | ({"max_steps": 3} if study.quick else {}))
    if not study.quick:
        study.near("Events", len(event.events["time"]), 1)
    for name, results in (("Hydro-shearing", shearing), ("Induced event", event)):
        check_inequality(study, name, [results.history])
        study.at_most(
            f"{name}: volume error, over the exchange", volume_imbalance(results, "w"), 1e-5
        )


def _example(study: Study, name: str, mesh: str, coarse: str) -> Options:
    case: Options = {"options_file": study.example(name)}
    if study.quick:
        text = f'{coarse}\nInclude "{data_folder() / "meshes" / mesh}.geo";\n'
        case["mesh"] = study.write(f"coarse_{name}.geo", text)
    return case


STUDIES = [fault_law_examples]
