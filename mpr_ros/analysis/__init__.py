"""Work without ROS: the offline closed loop, plots and identification."""
