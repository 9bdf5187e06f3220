import json
from typing import Annotated

import typer

from qdg.errors import InputError, RunError
from sepp.options import AsJson, quantity


def command(
    uri: Annotated[
        str,
        typer.Option(metavar="URI", help="The radio, such as ip:192.168.2.1, usb:1.4.5 or local:."),
    ],
    center: Annotated[
        str, typer.Option(metavar="HZ", help="Where to listen, and a test tone's true frequency.")
    ] = "1176.45MHz",
    rate: Annotated[str, typer.Option(metavar="HZ", help="The sample rate.")] = "5MHz",
    gain: Annotated[str, typer.Option(metavar="DB", help="The receive gain.")] = "50dB",
    as_json: AsJson = False,
) -> None:
    """Test a PlutoSDR, real or virtual, and say how to fix what fails. TX is shut down.

    Example: sepp pluto-check --uri ip:192.168.2.1
    """
    from qdg.io.text.decoding import printable
    from sepp_payload.pluto.checkup import Verdict, check_radio
    from sepp_payload.pluto.limits import check_settings
    from sepp_payload.pluto.source import off_carrier
    from sepp_payload.pluto.uri import checked_uri
    from sepp_payload.ports import RadioError, Tuning

    uri = checked_uri(uri)
    center_hz, rate_hz = quantity("--center", center, "Hz"), quantity("--rate", rate, "Hz")
    tuning = Tuning(center_hz, rate_hz, rate_hz, quantity("--gain", gain, "dB"))
    try:
        check_settings(off_carrier(tuning), channel_count=1)
    except RadioError as error:
        raise InputError(f"{error}: change --center, --rate or --gain") from None

    findings = []
    for finding in check_radio(uri, tuning):
        findings.append(finding)
        if not as_json:
            print(f"{finding.verdict:<7}{finding.subject:<12}{printable(finding.text)}")
            if finding.advice:
                print(f"{'':<19}{finding.advice}.")
    failed = [finding.subject for finding in findings if finding.verdict is Verdict.FAILED]
    if as_json:
        values = {name: value for finding in findings for name, value in finding.values.items()}
        checks = [
            {"subject": f.subject, "verdict": f.verdict, "text": f.text, "advice": f.advice}
            for f in findings
        ]
        print(json.dumps({"passed": not failed, **values, "checks": checks}, indent=2))
    if failed:
        raise RunError(f"the radio at {uri} failed the check of: {', '.join(failed)}")
