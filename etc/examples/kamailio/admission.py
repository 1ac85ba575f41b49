"""Kamailio's routing: a call goes to the trunk only if cacd has room for it."""
import hashlib
import os

import cac
import KSR  # type: ignore[import]

TRUNK = os.environ["SIP_TRUNK"]
LINKS = ["trunk-out", "trunk-in"]

# The leases free what a crash or a lost BYE would otherwise hold for ever.
RINGING = 200  # seconds; Kamailio gives up on an unanswered INVITE after 180
TALKING = 4 * 3600  # starts again at each re-INVITE or UPDATE, such as a session timer's


def reservation_id() -> str:
    """Every message of a call has its Call-ID, which can be longer than an id may be."""
    call_id: str = KSR.kx.get_callid()
    data = call_id.encode()
    return "sip:" + (call_id if len(data) <= 251 else hashlib.sha256(data).hexdigest())


class Proxy:
    def child_init(self, rank: int) -> int:
        # A worker serves nobody else while it waits, so it does not wait long.
        self.cacd = cac.Client(timeout=3)
        return 0

    def ksr_request_route(self, message: object) -> int:
        if KSR.maxfwd.process_maxfwd(70) < 0:
            KSR.sl.sl_send_reply(483, "Too Many Hops")
        elif KSR.is_CANCEL():
            # The release waits for call_failed(), since a 200 may still cross the CANCEL.
            if KSR.tm.t_check_trans() > 0:
                KSR.tm.t_relay()
        elif not KSR.is_ACK() and self.is_retransmission():
            pass
        elif KSR.siputils.has_totag() > 0:
            self.within_call()
        elif KSR.is_INVITE():
            self.new_call()
        elif not KSR.is_ACK():
            KSR.sl.sl_send_reply(405, "Method Not Allowed")
        return 1

    def ksr_reply_route(self, message: object) -> int:
        return 1

    def ksr_onsend_route(self, message: object) -> int:
        return 1

    def is_retransmission(self) -> bool:
        if KSR.tmx.t_precheck_trans() > 0:
            KSR.tm.t_check_trans()
            return True
        return bool(KSR.tm.t_check_trans() == 0)

    def new_call(self) -> None:
        try:
            self.cacd.admit(reservation_id(), "voice", LINKS, lease=RINGING, owner="kamailio")
        except cac.Error as error:
            KSR.warn(f"refused {reservation_id()!r}: {error}\n")
            full = isinstance(error, cac.Rejected)
            KSR.sl.sl_send_reply(503, "Trunk Full" if full else "Service Unavailable")
            return
        KSR.rr.record_route()
        KSR.setdsturi(TRUNK)
        KSR.tm.t_on_reply("call_progressed")
        KSR.tm.t_on_failure("call_failed")
        if KSR.tm.t_relay() < 0:
            self.release()
            KSR.sl.sl_reply_error()

    def within_call(self) -> None:
        if KSR.rr.loose_route() > 0:
            if KSR.is_BYE():
                self.release()
            elif KSR.is_INVITE() or KSR.is_UPDATE():
                self.renew()
            KSR.tm.t_relay()
        elif not KSR.is_ACK():
            KSR.sl.sl_send_reply(404, "Not Here")
        elif KSR.tm.t_check_trans() > 0:  # the ACK of a failed call
            KSR.tm.t_relay()

    def call_progressed(self, message: object) -> int:
        if 200 <= KSR.pv.get("$rs") < 300:
            self.renew()
        return 1

    def call_failed(self, message: object) -> int:
        """Busy, declined, timed out or cancelled."""
        self.release()
        return 1

    def renew(self) -> None:
        try:
            self.cacd.renew(reservation_id(), TALKING)
        except cac.Error as error:
            KSR.warn(f"cannot renew {reservation_id()!r}: {error}\n")

    def release(self) -> None:
        try:
            self.cacd.release(reservation_id())
        except cac.Error as error:
            KSR.warn(f"{reservation_id()!r} is left to its lease: {error}\n")


def mod_init() -> Proxy:
    return Proxy()
