<!-- The profile of docs/safety.md. Nobody sends to this participant through shared memory. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="udp" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList><locator><udpv4/></locator></defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>
