<?xml version="1.0"?>
<!-- A Furuta pendulum for a desk. A motor turns the arm, and the rod hangs at zero. -->
<robot name="furuta_rig">
  <link name="base"/>
  <joint name="arm_joint" type="revolute">
    <parent link="base"/>
    <child link="arm"/>
    <origin xyz="0 0 0.3"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3" upper="3" effort="0.2" velocity="40"/>
    <dynamics damping="0.0005" friction="0.002"/>
  </joint>
  <link name="arm">
    <inertial>
      <origin xyz="0.06 0 0"/>
      <mass value="0.12"/>
      <inertia ixx="2e-05" iyy="0.00032" izz="0.00032" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0.075 0 0"/>
      <geometry><box size="0.15 0.02 0.02"/></geometry>
    </visual>
  </link>
  <joint name="pendulum_joint" type="continuous">
    <parent link="arm"/>
    <child link="rod"/>
    <origin xyz="0.15 0 0"/>
    <axis xyz="1 0 0"/>
    <dynamics damping="0.00005" friction="0.00002"/>
  </joint>
  <link name="rod">
    <inertial>
      <origin xyz="0 0 -0.125"/>
      <mass value="0.05"/>
      <inertia ixx="0.00026" iyy="0.00026" izz="6e-07" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.125"/>
      <geometry><cylinder radius="0.005" length="0.25"/></geometry>
    </visual>
  </link>
  <ros2_control name="furuta_rig" type="system">
    <hardware><plugin>mock_components/GenericSystem</plugin></hardware>
    <joint name="arm_joint">
      <command_interface name="effort"/>
      <state_interface name="position"/>
    </joint>
    <joint name="pendulum_joint">
      <state_interface name="position"/>
    </joint>
  </ros2_control>
</robot>
