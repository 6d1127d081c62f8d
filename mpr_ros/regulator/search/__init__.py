"""The global search for a way out of a local optimum, such as a swing-up with too little torque."""
