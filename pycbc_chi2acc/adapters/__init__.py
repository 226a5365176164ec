"""The ecosystem in, arrays out: series, waveforms, PSDs, bins, tables and inis."""
