"""The step that takes source power again, from the other type of sensor."""

from dataclasses import replace

from megrel_bids.features.power.source_power_step import measure_source_power
from megrel_bids.measuring.analysis import Analysis


def measure_other_sensors(analysis: Analysis) -> None:
    section, sources = analysis.settings.power, analysis.sources
    wanted = section.both_sensor_types and "source" in section.spaces
    if not wanted or not sources or analysis.data:
        return
    for kind, leads in sources.other_leads.items():
        analysis.notes.method(
            "Source power was estimated from magnetometers and from gradiometers separately "
            "[@martinburo2016]."
        )
        model = replace(sources, leads=leads)
        writer = analysis.writer.extended({"SensorType": kind})
        other = replace(analysis, sensor_type=kind, sources=model, writer=writer, data=kind)
        measure_source_power(other)
