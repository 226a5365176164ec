"""How each option of ``pycbc_inspiral`` is treated. A test checks this against its parser."""

from ..base.options import options_of
from .options import SearchOptions

#: Reproduced, by the keyword of `Search` with the same name. Each has the type of its value.
SEARCH = {each.key: each.kind for each in options_of(SearchOptions) if each.in_ini}
#: Reproduced, unless the user gives a PSD.
PSD_SOURCES = "psd-model", "psd-file", "asd-file"
#: The options that simulate noise, each with the keyword of the PSD that it implies.
FAKE_SOURCES = {"fake-strain": "psd_model", "fake-strain-from-file": "asd_file"}
PSD = dict.fromkeys((*PSD_SOURCES, "psd-file-xml-ifo-string"), str)
#: Reproduced, wherever injections are made as the search makes them.
INJECTION = dict.fromkeys(
    ("injection-scale-factor", "injection-sample-rate", "injection-f-ref", "injection-f-final"),
    float,
)

#: Not reproduced, and named in a `Notice` with what they do.
NOTICED = {
    "gates the data": "gating-file autogating-threshold",
    "filters the data": "strain-low-pass normalize-strain zpk-z zpk-p zpk-k witness-frame-type",
    "changes what is injected": """sgburst-injection-file do-not-inject-from-file
        injection-frame-type injection-frame-files""",
    "changes the PSD's model": "psd-extra-args",
    "finds peaks on a coarser grid": "downsample-factor",
    "reaches into the band": "strain-high-pass",  # only if it is above the cutoff
}

#: These leave a template's SNR and χ² at a given time as they are.
HARMLESS = {
    "which triggers are kept": """snr-threshold newsnr-threshold cluster-function cluster-window
        chisq-snr-threshold chisq-threshold chisq-delta keep-loudest-log-chirp-window
        keep-loudest-interval keep-loudest-num keep-loudest-stat injection-window filter-inj-only
        injection-filter-rejector-chirp-time-window injection-filter-rejector-match-threshold
        injection-filter-rejector-coarsematch-deltaf injection-filter-rejector-coarsematch-fmax
        injection-filter-rejector-seg-buffer injection-filter-rejector-f-lower
        injection-filter-rejector-trigger-window""",
    "the same, in the files of O1 and O2": "cluster-method",
    "other statistics": """bank-veto-bank-file
        autochi-number-points autochi-stride autochi-two-phase autochi-onesided
        autochi-reverse-template autochi-max-valued autochi-max-valued-dof enable-q-transform
        psdvar-segment psdvar-short-segment psdvar-long-segment psdvar-psd-duration
        psdvar-psd-stride psdvar-low-freq psdvar-high-freq""",
    "the PSD, which the user then gives": """psd-estimation psd-segment-length psd-segment-stride
        psd-num-segments psd-file-xml-root-name""",
    "which data are read": """gps-start-time gps-end-time trig-start-time trig-end-time pad-data
        taper-data segment-start-pad segment-end-pad allow-zero-padding channel-name frame-cache
        frame-files frame-type frame-sieve hdf-store fake-strain fake-strain-extra-args
        fake-strain-seed fake-strain-from-file fake-strain-flow fake-strain-filter-duration
        fake-strain-sample-rate""",
    "details of an option in NOTICED": """autogating-max-iterations autogating-cluster
        autogating-width autogating-taper autogating-pad gating-method witness-tf-file
        witness-filter-length injection-channel-name upsample-threshold upsample-method""",
    "files that the user gives, or that are written": """bank-file injection-file output psd-output
        user-tag update-progress update-progress-file""",
    "how the job runs": """help version verbose processing-scheme processing-device-id
        gpu-callback-method cpu-affinity cpu-affinity-from-env multiprocessing-nprocesses
        finalize-events-template-rate checkpoint-interval checkpoint-exit-maxtime
        checkpoint-exit-code require-valid-checkpoint fft-backends fftw-measure-level
        fftw-threads-backend fftw-import-system-wisdom fftw-input-float-wisdom-file
        fftw-input-double-wisdom-file fftw-output-float-wisdom-file
        fftw-output-double-wisdom-file""",
}

OPTIONS = (*SEARCH, *PSD, *INJECTION, *" ".join([*NOTICED.values(), *HARMLESS.values()]).split())
