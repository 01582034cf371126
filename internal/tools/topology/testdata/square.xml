<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>MBITPERSEC</unit></meta>
 <networkStructure>
  <nodes>
   <node id="Köln"/>
   <node id="b.example"/>
   <node id="C"/>
   <node id="D"/>
   <node id="Lone"/>
  </nodes>
  <links>
   <link id="L1"><source>Köln</source><target>b.example</target>
    <preInstalledModule><capacity>2480.5</capacity></preInstalledModule></link>
   <link id="L2"><source>b.example</source><target>C</target>
    <preInstalledModule><capacity>100.0</capacity></preInstalledModule></link>
   <link id="L3"><source>C</source><target>b.example</target>
    <preInstalledModule><capacity>50.0</capacity></preInstalledModule></link>
   <link id="L4"><source>C</source><target>D</target>
    <additionalModules><addModule><capacity>40000.0</capacity></addModule></additionalModules></link>
   <link id="L5"><source>D</source><target>Köln</target>
    <preInstalledModule><capacity>10.0</capacity></preInstalledModule></link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>Köln</source><target>C</target><demandValue>12.5</demandValue></demand>
  <demand id="D2"><source>D</source><target>Köln</target><demandValue>3.0</demandValue></demand>
  <demand id="D3"><source>Köln</source><target>C</target><demandValue>7.5</demandValue></demand>
  <demand id="D4"><source>C</source><target>D</target><demandValue>0.0</demandValue></demand>
  <demand id="D5"><source>C</source><target>Lone</target><demandValue>4.0</demandValue></demand>
 </demands>
</network>
