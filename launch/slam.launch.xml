<launch>
  <!-- Odometry, loop closure and mapping on a vehicle. -->
  <arg name="config" default="$(find-pkg-share fogline)/config/default.yaml" description="Parameter file"/>
  <arg name="namespace" default="fogline" description="Namespace of the nodes and their topics"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="rviz" default="false" description="Start RViz"/>

  <node pkg="fogline" exec="loop_closure" name="loop_closure" namespace="$(var namespace)" output="screen">
    <param from="$(var config)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <node pkg="fogline" exec="pose_graph" name="pose_graph" namespace="$(var namespace)" output="screen">
    <param from="$(var config)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <node if="$(var rviz)" pkg="rviz2" exec="rviz2" name="rviz" namespace="$(var namespace)"
        args="-d $(find-pkg-share fogline)/config/fogline.rviz">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>

  <!-- Last, because the arguments of an include stay set after it. -->
  <include file="$(find-pkg-share fogline)/launch/odometry.launch.xml">
    <arg name="config" value="$(var config)"/>
    <arg name="namespace" value="$(var namespace)"/>
    <arg name="use_sim_time" value="$(var use_sim_time)"/>
    <arg name="rviz" value="false"/>
  </include>
</launch>
