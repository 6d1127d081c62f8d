"""Time, sensors and safety around the solve, without ROS."""
