import os

K = dict(
    v=0, pg=1, fall=1, dt=1,
    dn=3,
    ts=1,
    mf=1e-5,
    sd=10,
    mv=1,
    rr=2,
    lr=1e-3,
    mn=1,
    ca=1,
    cn=4,
    cap=2,
    kappa=1,
    lim=2,
    inner=1e-2,
    eta=1e-2,
    innerits=8,
    grow=1.5,
    shrink=0.5,
    cg=0.3,
    ms=1e-4,
    msr=1e-2,
    ls=1,
    far=0.1,
)
for item in os.environ.get("K", "").split(","):
    if item:
        K[item.split("=")[0]] = float(item.split("=")[1])
