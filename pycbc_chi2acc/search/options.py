"""The options of a `Search`, each declared once. They are those of ``pycbc_inspiral``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from ..base.options import REQUIRED, option

#: In Hz. The usual low-frequency cutoff of searches with the present detectors.
USUAL_CUTOFF = 20

FILTERING = "filtering"
#: The options in this group have already been applied to the PSD that a result file stores.
TRUNCATION = "PSD truncation"
TEMPLATES = "templates"
CHISQ = "χ² tests"


@dataclass(frozen=True, eq=False)
class SearchOptions:
    """All the settings of a search except its PSD."""

    _: KW_ONLY
    low_frequency_cutoff: float | None = option(
        float,
        None,
        "the lowest frequency of the band in Hz: by default 20, or 5 for a detector such as ET "
        "or CE",
        FILTERING,
        pycbc_default=USUAL_CUTOFF,
    )
    segment_length: float = option(
        float, 512, "the length of a segment in seconds, which sets the frequency step", FILTERING
    )
    sample_rate: float = option(float, 2048, "the sample rate in Hz", FILTERING)
    chisq_bins: int | str = option(
        str,
        "O3",
        "the number of χ² bins, the name of a preset, or PyCBC's expression",
        CHISQ,
        pycbc_default=REQUIRED,
    )
    high_frequency_cutoff: float | None = option(
        float,
        None,
        "the highest frequency of the band in Hz, if below Nyquist",
        FILTERING,
        in_ini=False,
    )
    psd_inverse_length: float | None = option(
        float, None, "the seconds to which the whitening filter is truncated", TRUNCATION
    )
    invpsd_trunc_method: str | None = option(
        str, None, 'the window of that truncation: none, or "hann"', TRUNCATION
    )
    approximant: str | Sequence[str] | None = option(
        str,
        None,
        "the name or rule that gives a bank's templates their model, unless a call names another",
        TEMPLATES,
        has_flag=False,
    )
    enable_bank_start_frequency: bool = option(
        bool, True, "start each template at its own f_lower", TEMPLATES, pycbc_default=False
    )
    max_template_length: float | None = option(
        float,
        None,
        "the longest duration in seconds of a template that has no f_lower of its own",
        TEMPLATES,
    )
    order: int = option(
        int, -1, "twice the PN order of the templates' phase, or -1 for the highest", TEMPLATES
    )
    taper_template: str | None = option(
        str, None, "the taper of a bank's time-domain templates: start, end or startend", TEMPLATES
    )
    use_compressed_waveforms: bool = option(
        bool, False, "make a bank's templates from its compressed waveforms", TEMPLATES
    )
    waveform_decompression_method: str | None = option(
        str, None, "the interpolation of compressed waveforms, if not the bank's own", TEMPLATES
    )
    psd_low_frequency_cutoff: float | None = option(
        float, None, "the lowest frequency of the PSD in Hz, if not that of the band", TRUNCATION
    )
    invpsd_trunc_which_spectrum: str = option(
        str,
        "invasd",
        "the spectrum that is truncated: invasd, or from PyCBC 2.11 also invpsd",
        TRUNCATION,
    )
    invpsd_trunc_low_freq_fill_value: float | str = option(
        str,
        0,
        'that spectrum\'s value below the start of the PSD, or "fmin"; from PyCBC 2.11',
        TRUNCATION,
    )
    ifo: str | None = option(
        str,
        None,
        "the detector, such as H1, which chooses its ini sections, its PSD and its response",
        "search",
        in_ini=False,
    )
    sgchisq_snr_threshold: float | None = option(
        float, None, "the re-weighted SNR above which the sine-Gaussian χ² is computed", CHISQ
    )
    sgchisq_locations: str | Sequence[str] | None = option(
        str,
        None,
        "the tiles of the sine-Gaussian χ², such as 'mtotal>40:20-30,20-45'",
        CHISQ,
        is_list=True,
    )
