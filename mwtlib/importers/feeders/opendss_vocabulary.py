"""What becomes of each class, command and option of an OpenDSS script.

Only what is listed here as harmless is passed over in silence. A word that is in no list, such as
one from a newer OpenDSS, is refused.
"""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Classes whose objects the engine builds. None of them can load code.
BUILT_CLASSES = _words(
    """circuit vsource line linecode linegeometry linespacing wiredata cndata tsdata transformer
    xfmrcode regcontrol reactor capacitor load"""
)
# The engine gets one of these only when it sets the size of a load. Most hold a year of data.
SHAPE_CLASSES = _words("loadshape growthshape")
# The engine builds these too, but gets only the properties that open or close an element.
SWITCH_CLASSES = _words("swtcontrol fuse recloser relay")
SWITCH_PROPERTIES = _words(
    "switchedobj switchedterm monitoredobj monitoredterm action state normal lock enabled like"
)
# These are left out, but their buses are marked.
SUPPLY_CLASSES = _words("generator pvsystem storage isource indmach012")
# Measurements, and curves for other objects. Any other class is named as left out.
HARMLESS_CLASSES = _words("tshape priceshape xycurve tcc_curve spectrum monitor energymeter sensor")

# Properties that never reach the engine: they write a file, or count only in a study of harmonics
# or of time.
WITHHELD_PROPERTIES = _words("debugtrace memorymapping cvrcurve spectrum rcurve lcurve")
SHAPE_PROPERTIES = {
    "yearly": "loadshape",
    "daily": "loadshape",
    "duty": "loadshape",
    "growth": "growthshape",
}
FILE_PROPERTIES = _words("csvfile sngfile dblfile pqcsvfile")
SIZE_PROPERTIES = _words("phases nphases nconds windings seasons numsteps")  # each sizes a matrix

ENGINE_OPTIONS = _words(
    """loadmult year %growth allocationfactors cfactors %normal basefrequency defaultbasefrequency
    earthmodel longlinecorrection"""
)
# How OpenDSS iterates, steps through time, reports and draws. Those that begin with "mark" or end
# in "markercode" or "markersize" are harmless too.
HARMLESS_OPTIONS = _words(
    """tolerance maxiterations miniterations maxcontroliter algorithm loadmodel neglectloady
    trapezoidal numallociterations editor log recorder querylog tracecontrol eventlogdefault
    demandinterval diverbose overloadreport voltexceptionreport sampleenergymeters casename
    showexport showreports concatenatereports nodewidth daisysize dssvisualizationtool
    registryupdate zonelock ueweight lossweight ueregs lossregs bus terminal keeplist hour sec time
    stepsize h number random frequency harmonics loadshapeclass defaultdaily defaultyearly genmult
    pricesignal pricecurve normvminpu normvmaxpu emergvminpu emergvmaxpu"""
)

# These compute, report or draw, and leave the circuit as it is.
HARMLESS_COMMANDS = _words(
    """// ? about help comhelp get show export save dump plot visualize di_plot yearlycurves
    comparecases closedi panel fileedit formedit alignfile top summary totals totalpowers voltages
    puvoltages currents powers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses vdiff
    nodediff nodelist allpceatbus allpdeatbus zsc zsc10 zsc012 zscrefresh ysc variable varvalues
    varnames classes userclasses sample init buildy calcvoltagebases makebuslist reprocessbuses
    buscoords latlongcoords giscoords setbusxy interpolate rotate addbusmarker clearbusmarkers uuids
    relcalc pstcalc calcincmatrix calcincmatrix_o refine_buslevels calclaplacian exportoverloads
    exportvviolations cleanup setkvbase doscmd next finishtimestep updatestorage wait quit"""
)


def is_harmless_option(option: str) -> bool:
    draws = option.startswith("mark") or option.endswith(("markercode", "markersize"))
    return draws or option in HARMLESS_OPTIONS


def unabbreviated(word: str, known: list[str]) -> str | None:
    """OpenDSS takes the first name that begins with the word, unless one is the word."""
    if word in known:
        return word
    return next((name for name in known if word and name.startswith(word)), None)
