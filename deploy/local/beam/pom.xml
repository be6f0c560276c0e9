<?xml version="1.0" encoding="UTF-8"?>
<!-- The class path of Beam's job server and expansion service, from plain artifacts. Nothing is built. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>corrclust</groupId>
  <artifactId>beam-class-path</artifactId>
  <version>0</version>
  <packaging>pom</packaging>
  <properties>
    <beam.version>2.77.0</beam.version>
  </properties>
  <repositories>
    <!-- The Kafka connector's POM names a repository of this id. Switched off, so that all comes from Maven Central. -->
    <repository>
      <id>io.confluent</id>
      <url>file:///none</url>
      <releases><enabled>false</enabled></releases>
      <snapshots><enabled>false</enabled></snapshots>
    </repository>
  </repositories>
  <dependencies>
    <dependency>
      <groupId>org.apache.beam</groupId>
      <artifactId>beam-runners-flink-1.20</artifactId>
      <version>${beam.version}</version>
      <exclusions>
        <!-- Flink's own classes come from its distribution. -->
        <exclusion><groupId>org.apache.flink</groupId><artifactId>*</artifactId></exclusion>
      </exclusions>
    </dependency>
    <dependency>
      <groupId>org.apache.beam</groupId>
      <artifactId>beam-sdks-java-io-kafka</artifactId>
      <version>${beam.version}</version>
      <exclusions>
        <!-- The schema registry's client is not on Maven Central, and values are decoded in Python. -->
        <exclusion><groupId>io.confluent</groupId><artifactId>*</artifactId></exclusion>
        <exclusion><groupId>com.google.cloud.hosted.kafka</groupId><artifactId>*</artifactId></exclusion>
      </exclusions>
    </dependency>
    <dependency>
      <groupId>org.apache.kafka</groupId>
      <artifactId>kafka-clients</artifactId>
      <version>3.9.2</version>
    </dependency>
    <dependency>
      <!-- Beam's Java worker needs it and does not bring it. The connector runs that worker inside the TaskManager. -->
      <groupId>com.github.jbellis</groupId>
      <artifactId>jamm</artifactId>
      <version>0.4.0</version>
    </dependency>
  </dependencies>
</project>
