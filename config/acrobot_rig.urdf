<?xml version="1.0"?>
<!-- An acrobot: two links that hang at zero, with a motor at the elbow alone. -->
<robot name="acrobot_rig">
  <link name="base"/>
  <joint name="shoulder_joint" type="continuous">
    <parent link="base"/>
    <child link="upper_link"/>
    <origin xyz="0 0 0.8"/>
    <axis xyz="0 1 0"/>
    <dynamics damping="0.002" friction="0.0005"/>
  </joint>
  <link name="upper_link">
    <inertial>
      <origin xyz="0 0 -0.17"/>
      <mass value="0.6"/>
      <inertia ixx="0.0024" iyy="0.0024" izz="0.0002" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.1"/>
      <geometry><cylinder radius="0.012" length="0.2"/></geometry>
    </visual>
  </link>
  <joint name="elbow_joint" type="continuous">
    <parent link="upper_link"/>
    <child link="lower_link"/>
    <origin xyz="0 -0.04 -0.2"/>
    <axis xyz="0 1 0"/>
    <limit effort="4" velocity="40"/>
    <dynamics damping="0.005" friction="0.02"/>
  </joint>
  <link name="lower_link">
    <inertial>
      <origin xyz="0 0 -0.32"/>
      <mass value="0.5"/>
      <inertia ixx="0.008" iyy="0.008" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.2"/>
      <geometry><cylinder radius="0.01" length="0.4"/></geometry>
    </visual>
  </link>
  <ros2_control name="acrobot_rig" type="system">
    <hardware><plugin>mock_components/GenericSystem</plugin></hardware>
    <joint name="elbow_joint">
      <command_interface name="effort"/>
      <state_interface name="position"/>
    </joint>
    <joint name="shoulder_joint">
      <state_interface name="position"/>
    </joint>
  </ros2_control>
</robot>
