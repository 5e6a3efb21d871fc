"""A gateway on the real libupnp, which many routers use. It agrees to every mapping, and forwards nothing.

    libupnp_device.py INTERFACE OUTSIDE_ADDRESS
"""

import ctypes
import ctypes.util
import signal
import sys
from ctypes import c_char_p, c_int, c_size_t, c_void_p

SERVICE = "urn:schemas-upnp-org:service:WANIPConnection:1"
DESCRIPTION = f"""<?xml version="1.0"?><root xmlns="urn:schemas-upnp-org:device-1-0"><device>
<deviceType>urn:schemas-upnp-org:device:InternetGatewayDevice:1</deviceType>
<UDN>uuid:5c0a1000-0000-4000-8000-000000000002</UDN><serviceList><service>
<serviceType>{SERVICE}</serviceType><serviceId>urn:upnp-org:serviceId:WANIPConn1</serviceId><SCPDURL>/wan.xml</SCPDURL>
<controlURL>/control</controlURL><eventSubURL>/events</eventSubURL></service></serviceList></device></root>""".encode()
ACTION_REQUEST, DESCRIPTION_IN_A_BUFFER = 0, 2

interface, outside = sys.argv[1:]
upnp = ctypes.CDLL(ctypes.util.find_library("upnp"))
upnp.UpnpActionRequest_get_ActionName_cstr.restype = c_char_p
upnp.UpnpMakeActionResponse.restype = c_void_p


@ctypes.CFUNCTYPE(c_int, c_int, c_void_p, c_void_p)
def handle(kind, request, _):
    if kind == ACTION_REQUEST:
        action = upnp.UpnpActionRequest_get_ActionName_cstr(c_void_p(request))
        print(action.decode(), flush=True)
        result = upnp.UpnpMakeActionResponse(action, SERVICE.encode(), int(action == b"GetExternalIPAddress"),
                                             b"NewExternalIPAddress", outside.encode())
        upnp.UpnpActionRequest_set_ActionResult(c_void_p(request), c_void_p(result))
    return 0


assert upnp.UpnpInit2(interface.encode(), 0) == 0
assert upnp.UpnpRegisterRootDevice2(DESCRIPTION_IN_A_BUFFER, DESCRIPTION, c_size_t(len(DESCRIPTION)), 1, handle, None,
                                    ctypes.byref(c_int())) == 0
print("ready", flush=True)
signal.pause()
