"""Packaging, for colcon and for pip."""

from glob import glob

from setuptools import find_packages, setup

# Community builds of rclpy, for machines without ROS.
ROS_WHEELS = [
    "rclpy[fastrtps]",
    "diagnostic-msgs",
    "geometry-msgs",
    "lifecycle-msgs",
    "rosgraph-msgs",
    "sensor-msgs",
    "std-msgs",
    "std-srvs",
    "trajectory-msgs",
    "visualization-msgs",
]

setup(
    name="mpr_ros",
    version="0.1.0",
    description="Model Predictive Regulation for ROS 2",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["mpr_ros", "mpr_ros.*"]),
    package_data={"mpr_ros": ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/mpr_ros"]),
        ("share/mpr_ros", ["package.xml"]),
        ("share/mpr_ros/config", sorted(glob("config/*.*"))),
        ("share/mpr_ros/rviz", ["rviz/pendulum.rviz"]),
        ("share/mpr_ros/launch", sorted(glob("launch/*.launch.py"))),
    ],
    install_requires=[
        "casadi>=3.6.7",
        "matplotlib>=3.5",
        "numpy>=1.21",
        "Pillow>=9.0",
        "PyYAML>=5.4",
        "scipy>=1.8",
        "urdf_parser_py>=0.0.4",
        "xacro>=2.0",
    ],
    extras_require={
        "ros": [f"ros-{name}" for name in ROS_WHEELS],
        "jazzy": [f"ros-jazzy-{name}" for name in ROS_WHEELS],
        "bags": ["rosbags>=0.11"],
        "test": ["pytest"],
        "dev": [
            "build",
            "import-linter",
            "mujoco",
            "mypy",
            "pytest>=8,<9",
            "pytest-xdist",
            "rosbags>=0.11",
            "ruff",
            "types-PyYAML",
        ],
        "bench": ["do-mpc"],
    },
    entry_points={"console_scripts": ["mpr = mpr_ros.cli.main:main"]},
    zip_safe=False,
)
