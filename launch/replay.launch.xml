<launch>
  <!-- SLAM from a bag. -->
  <arg name="bag" description="A ROS 1 or ROS 2 bag, or a data set's folder"/>
  <arg name="rate" default="1.0" description="Times real time"/>
  <arg name="config" default="$(find-pkg-share fogline)/config/default.yaml" description="Parameter file"/>
  <arg name="namespace" default="fogline" description="Namespace of the nodes and their topics"/>
  <arg name="use_sim_time" default="true" description="Follow /clock"/>
  <arg name="rviz" default="false" description="Start RViz"/>

  <include file="$(find-pkg-share fogline)/launch/slam.launch.xml">
    <arg name="config" value="$(var config)"/>
    <arg name="namespace" value="$(var namespace)"/>
    <arg name="use_sim_time" value="$(var use_sim_time)"/>
    <arg name="rviz" value="$(var rviz)"/>
    <arg name="respawn" value="false"/>
  </include>

  <node pkg="fogline" exec="play" name="play" namespace="$(var namespace)" output="screen">
    <param from="$(var config)"/>
    <param name="bag" value="$(var bag)"/>
    <param name="rate" value="$(var rate)"/>
  </node>
</launch>
