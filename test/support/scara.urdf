<?xml version="1.0"?>
<!-- A SCARA arm, whose last joint has far more dry friction than inertia. -->
<robot name="scara">
  <link name="base"/>
  <joint name="j1" type="revolute">
    <parent link="base"/><child link="a"/><origin xyz="0 0 .4"/><axis xyz="0 0 1"/>
    <limit lower="-2.5" upper="2.5" effort="40" velocity="6"/>
    <dynamics damping="0.3" friction="0.6"/>
  </joint>
  <link name="a">
    <inertial>
      <origin xyz=".17 0 0"/><mass value="4"/>
      <inertia ixx="0.01" iyy="0.06" izz="0.06" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="j2" type="revolute">
    <parent link="a"/><child link="b"/><origin xyz=".35 0 0"/><axis xyz="0 0 1"/>
    <limit lower="-2.5" upper="2.5" effort="20" velocity="8"/>
    <dynamics damping="0.15" friction="0.3"/>
  </joint>
  <link name="b">
    <inertial>
      <origin xyz=".13 0 .03"/><mass value="3"/>
      <inertia ixx="0.01" iyy="0.03" izz="0.03" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="z" type="prismatic">
    <parent link="b"/><child link="c"/><origin xyz=".25 0 0"/><axis xyz="0 0 -1"/>
    <limit lower="0" upper="0.2" effort="80" velocity="1"/>
    <dynamics damping="5" friction="2"/>
  </joint>
  <link name="c">
    <inertial>
      <origin xyz="0 0 0"/><mass value="1.2"/>
      <inertia ixx="0.01" iyy="0.01" izz="0.001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="roll" type="continuous">
    <parent link="c"/><child link="d"/><origin xyz="0 0 -.1"/><axis xyz="0 0 1"/>
    <limit effort="2" velocity="20"/>
    <dynamics damping="0.005" friction="0.02"/>
  </joint>
  <link name="d">
    <inertial>
      <origin xyz=".02 0 0"/><mass value="0.5"/>
      <inertia ixx="0.001" iyy="0.001" izz="0.001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
</robot>
