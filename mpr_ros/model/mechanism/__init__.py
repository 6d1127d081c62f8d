"""Fixed-base trees of rigid bodies: their URDF, their dynamics and their kinematics."""
