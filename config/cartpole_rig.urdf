<?xml version="1.0"?>
<!-- A cart on a rail of 1 m. Its pole hangs at zero. -->
<robot name="cartpole_rig">
  <link name="base"/>
  <joint name="cart_joint" type="prismatic">
    <parent link="base"/>
    <child link="cart"/>
    <origin xyz="0 0 0.7"/>
    <axis xyz="1 0 0"/>
    <limit lower="-0.5" upper="0.5" effort="15" velocity="4"/>
    <dynamics damping="1.0" friction="0.4"/>
  </joint>
  <link name="cart">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.8"/>
      <inertia ixx="0.00067" iyy="0.0012" izz="0.0014" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0"/>
      <geometry><box size="0.12 0.08 0.06"/></geometry>
    </visual>
  </link>
  <joint name="pole_joint" type="continuous">
    <parent link="cart"/>
    <child link="pole"/>
    <origin xyz="0 -0.05 0"/>
    <axis xyz="0 1 0"/>
    <dynamics damping="0.0005" friction="0.0001"/>
  </joint>
  <link name="pole">
    <inertial>
      <origin xyz="0 0 -0.3"/>
      <mass value="0.15"/>
      <inertia ixx="0.0045" iyy="0.0045" izz="3e-06" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.3"/>
      <geometry><cylinder radius="0.006" length="0.6"/></geometry>
    </visual>
  </link>
  <ros2_control name="cartpole_rig" type="system">
    <hardware><plugin>mock_components/GenericSystem</plugin></hardware>
    <joint name="cart_joint">
      <command_interface name="effort"/>
      <state_interface name="position"/>
    </joint>
    <joint name="pole_joint">
      <state_interface name="position"/>
    </joint>
  </ros2_control>
</robot>
