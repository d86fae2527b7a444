<launch>
  <!-- Odometry, loop closure and mapping on a vehicle. -->
  <arg name="map" default="" description="Folder of a saved map to extend"/>
  <arg name="config" default="$(find-pkg-share fogline)/config/default.yaml" description="Parameter file"/>
  <arg name="namespace" default="fogline" description="Namespace of the nodes and their topics"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="rviz" default="false" description="Start RViz"/>
  <arg name="respawn" default="true" description="Start a node again when it ends"/>

  <include file="$(find-pkg-share fogline)/launch/back_end.launch.xml">
    <arg name="config" value="$(var config)"/>
    <arg name="namespace" value="$(var namespace)"/>
    <arg name="use_sim_time" value="$(var use_sim_time)"/>
    <arg name="respawn" value="$(var respawn)"/>
    <arg name="map" value="$(var map)"/>
    <arg name="rviz" value="$(var rviz)"/>
  </include>

  <!-- Last, because the arguments of an include stay set after it. -->
  <include file="$(find-pkg-share fogline)/launch/odometry.launch.xml">
    <arg name="config" value="$(var config)"/>
    <arg name="namespace" value="$(var namespace)"/>
    <arg name="use_sim_time" value="$(var use_sim_time)"/>
    <arg name="respawn" value="$(var respawn)"/>
    <arg name="rviz" value="false"/>
  </include>
</launch>
