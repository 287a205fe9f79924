"""ICCP (IEC 60870-6 TASE.2), blocks 1 and 2, as client and server.

From the socket up: tpkt, cotp, session, presentation, acse and mms are the layers, and connection
joins them. On top, server and subscription are TASE.2's two roles. None of these does any I/O:
association gives them a socket.

The layers are ours because the one usable MMS library, hat-drivers, is several times slower,
ignores the agreed PDU size and reassembles messages without bound.
"""
