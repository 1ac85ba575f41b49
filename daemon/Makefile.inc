bin_PROGRAMS += daemon/cacd

daemon_cacd_SOURCES = \
	daemon/access.c daemon/access.h \
	daemon/admin.c \
	daemon/backup.c \
	daemon/client.c daemon/client.h \
	daemon/commit.c daemon/commit.h \
	daemon/copy.c daemon/copy.h \
	daemon/counters.c daemon/counters.h \
	daemon/daemon.c daemon/daemon.h \
	daemon/database.c daemon/database.h \
	daemon/difference.c daemon/difference.h \
	daemon/digest.c daemon/digest.h \
	daemon/dispatch.c \
	daemon/errand.c daemon/errand.h \
	daemon/file_store.c daemon/file_store.h \
	daemon/fit_record.c daemon/fit_record.h \
	daemon/follow.c daemon/follow.h \
	daemon/handshake.c daemon/handshake.h \
	daemon/http.c daemon/http.h \
	daemon/inspect.c \
	daemon/journal.c daemon/journal.h \
	daemon/leases.c daemon/leases.h \
	daemon/ledger.c daemon/ledger.h \
	daemon/listener.c daemon/listener.h \
	daemon/log.c daemon/log.h \
	daemon/main.c \
	daemon/meter.c daemon/meter.h \
	daemon/metrics.c daemon/metrics.h \
	daemon/metrics_daemon.c daemon/metrics_daemon.h \
	daemon/metrics_links.c \
	daemon/metrics_survey.c daemon/metrics_survey.h \
	daemon/metrics_text.c daemon/metrics_text.h \
	daemon/network.c daemon/network.h \
	daemon/notify.c daemon/notify.h \
	daemon/numbering.c daemon/numbering.h \
	daemon/portrait.c daemon/portrait.h \
	daemon/postgres.c daemon/postgres.h \
	daemon/prices.c daemon/prices.h \
	daemon/refit.c daemon/refit.h \
	daemon/reload.c daemon/reload.h \
	daemon/reply.c daemon/reply.h \
	daemon/report.c daemon/report.h \
	daemon/reprice.c daemon/reprice.h \
	daemon/request.h \
	daemon/reservation.c daemon/reservation.h \
	daemon/reserve.c \
	daemon/restore.c daemon/restore.h \
	daemon/role.c \
	daemon/roster.c daemon/roster.h \
	daemon/samples.c \
	daemon/socket_file.c daemon/socket_file.h \
	daemon/standby.c daemon/standby.h \
	daemon/state_file.c daemon/state_file.h \
	daemon/store.h \
	daemon/tcp.c daemon/tcp.h \
	daemon/window.c daemon/window.h \
	daemon/worker.c daemon/worker.h
daemon_cacd_LDADD = proto/libwire.la proto/libstream.la lib/libadmit.a lib/libfit.a $(CONFIG_LIBS) $(EVENT_LIBS) $(SYSTEMD_LIBS) \
	$(SODIUM_LIBS) $(STORE_LIBS)
