<launch>
  <!-- Odometry on a vehicle. The radars and the IMU are found on the graph unless the parameter file names them. -->
  <arg name="config" default="$(find-pkg-share fogline)/config/default.yaml" description="Parameter file"/>
  <arg name="namespace" default="fogline" description="Namespace of the nodes and their topics"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="rviz" default="false" description="Start RViz"/>
  <arg name="respawn" default="true" description="Start a node again when it ends"/>

  <node pkg="fogline" exec="preprocess" name="preprocess" namespace="$(var namespace)" output="screen"
        respawn="$(var respawn)" respawn_delay="0.2">
    <param from="$(var config)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <node pkg="fogline" exec="imu_preintegration" name="imu_preintegration" namespace="$(var namespace)" output="screen"
        respawn="$(var respawn)" respawn_delay="0.2">
    <param from="$(var config)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <node pkg="fogline" exec="doppler_velocity" name="doppler_velocity" namespace="$(var namespace)" output="screen"
        respawn="$(var respawn)" respawn_delay="0.2">
    <param from="$(var config)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <node pkg="fogline" exec="registration" name="registration" namespace="$(var namespace)" output="screen"
        respawn="$(var respawn)" respawn_delay="0.2">
    <param from="$(var config)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>

  <!-- The layout's topics are relative, so RViz runs in the same namespace. There is no map frame here. -->
  <node if="$(var rviz)" pkg="rviz2" exec="rviz2" name="rviz" namespace="$(var namespace)"
        args="-d $(find-pkg-share fogline)/config/fogline.rviz -f odom">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
