"""The paper's fixed point around whole contact and flow solves."""
