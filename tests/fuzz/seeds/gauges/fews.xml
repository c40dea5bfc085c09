<TimeSeries xmlns="http://www.wldelft.nl/fews/PI"><timeZone>1.0</timeZone>
<series><header><locationId>A</locationId><parameterId>P.obs</parameterId><timeStep unit="second" multiplier="3600"/><missVal>-999</missVal><lat>52</lat><lon>5</lon><units>mm</units></header>
<event date="2024-06-01" time="01:00:00" value="1.5" flag="0"/>
</series></TimeSeries>
