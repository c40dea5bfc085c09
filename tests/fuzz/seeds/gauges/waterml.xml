<w:Collection xmlns:w="http://www.opengis.net/waterml/2.0" xmlns:om="http://www.opengis.net/om/2.0" xmlns:g="http://www.opengis.net/gml/3.2" xmlns:x="http://www.w3.org/1999/xlink">
<w:samplingFeatureMember><w:MonitoringPoint g:id="p1"><g:identifier>urn:example:site:A7</g:identifier>
<g:Point><g:pos srsName="urn:ogc:def:crs:EPSG::4326">45.2 9.1</g:pos></g:Point></w:MonitoringPoint></w:samplingFeatureMember>
<w:observationMember><om:OM_Observation><om:observedProperty x:title="Rainfall"/><om:featureOfInterest x:href="#p1"/>
<om:result><w:MeasurementTimeseries><w:defaultPointMetadata><w:DefaultTVPMeasurementMetadata><w:uom code="mm"/>
<w:interpolationType x:href="http://www.opengis.net/def/waterml/2.0/interpolationType/TotalSucc"/>
<w:aggregationDuration>PT1H</w:aggregationDuration></w:DefaultTVPMeasurementMetadata></w:defaultPointMetadata>
<w:point><w:MeasurementTVP><w:time>2024-06-01T02:00:00+02:00</w:time><w:value>1.5</w:value></w:MeasurementTVP></w:point>
<w:point><w:MeasurementTVP><w:time>2024-06-01T03:00:00+02:00</w:time><w:value>48</w:value><w:metadata><w:TVPMeasurementMetadata>
<w:quality x:href="http://www.opengis.net/def/waterml/2.0/quality/suspect"/></w:TVPMeasurementMetadata></w:metadata></w:MeasurementTVP></w:point>
</w:MeasurementTimeseries></om:result></om:OM_Observation></w:observationMember>
<w:observationMember><om:OM_Observation><om:observedProperty x:title="Precipitation"/><om:featureOfInterest x:href="http://example.org/sites/B8"/>
<om:result><w:MeasurementTimeseries><w:metadata><w:MeasurementTimeseriesMetadata><w:baseTime>2024-06-01T00:00:00Z</w:baseTime>
<w:spacing>PT1H</w:spacing><w:cumulative>true</w:cumulative></w:MeasurementTimeseriesMetadata></w:metadata>
<w:point><w:MeasurementTVP><w:value uom="[in_i]">4.0</w:value></w:MeasurementTVP></w:point>
<w:point><w:MeasurementTVP><w:value uom="[in_i]">4.1</w:value></w:MeasurementTVP></w:point>
</w:MeasurementTimeseries></om:result></om:OM_Observation></w:observationMember></w:Collection>
