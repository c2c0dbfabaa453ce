"""A scripted HELICS federate: python peer.py PLAN, where PLAN is a JSON object. It prints what it heard."""

import json
import os
import sys
import time

import helics as h

plan = json.loads(sys.argv[1])
info = h.helicsCreateFederateInfo()
h.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
h.helicsFederateInfoSetCoreInitString(info, f"--federates=1 --broker={plan['broker']} --loglevel=no_print")
federate = h.helicsCreateValueFederate(plan["name"], info)
inputs = {key: h.helicsFederateRegisterSubscription(federate, key) for key in plan["hears"]}
kind = plan.get("type", "string")
out = h.helicsFederateRegisterGlobalTypePublication(federate, plan["key"], kind, plan.get("unit", ""))
read = {"feeder/substation_kw": h.helicsInputGetDouble, "feeder/substation_kvar": h.helicsInputGetDouble}
send = {
    "string": h.helicsPublicationPublishString,
    "double": h.helicsPublicationPublishDouble,
    "complex": lambda out, x: h.helicsPublicationPublishComplex(out, complex(*x)),
}[kind]
heard = []
try:
    h.helicsFederateEnterExecutingMode(federate)
    for step in range(plan["steps"] + 1):
        if step:
            h.helicsFederateRequestTime(federate, 3600 * step)
        fresh = [key for key, x in inputs.items() if h.helicsInputIsUpdated(x)]
        heard.append({key: read.get(key, h.helicsInputGetString)(x) for key, x in inputs.items()})
        if step == plan.get("fails_at"):
            if plan["by"] == "dying":
                time.sleep(0.2)  # its last words are sent by another thread
                os._exit(1)
            if plan["by"] == "silence":
                time.sleep(60)
            if plan["by"] == "error":
                h.helicsFederateLocalError(federate, 1, "out of ideas")
            break
        if str(step) in plan.get("says", {}):
            send(out, plan["says"][str(step)])
        if plan.get("repeats") in fresh:
            send(out, heard[-1][plan["repeats"]])
except h.HelicsException as error:
    heard.append(str(error))
h.helicsFederateDisconnect(federate)
sys.stdout.write(json.dumps(heard) + "\n")
