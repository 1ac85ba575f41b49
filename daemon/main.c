/* cacd: the command line, and setting up the process. */
#include <getopt.h>
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>

#include "build-config.h"
#include "daemon/base/log.h"
#include "daemon/daemon.h"
#include "daemon/store/copy_state.h"
#include "daemon/store/pg_connection.h"
#include "lib/base/text.h"

enum {
    EXIT_BAD_INPUT = 2,
    EXIT_UNABLE = 3,
};

enum action {
    ACTION_SERVE,
    ACTION_CHECK,
    ACTION_COPY,
    ACTION_HELP,
    ACTION_VERSION,
};

static const char usage[] =
    "Usage: cacd -c FILE [OPTION]...\n"
    "   or: cacd --copy-state FROM TO\n"
    "Admits connections to links, in the foreground, logging to stderr.\n"
    "\n"
    "  -c, --config FILE    the classes and links; read again on SIGHUP or 'cacctl reload'\n"
    "      --check          check the file and exit\n"
    "      --socket PATH    listen here, whatever the file says\n"
    "      --state PATH     keep reservations in this file, at a postgresql:// URI, or 'none'\n"
    "      --drop-orphans   forget stored reservations whose link or class is gone\n"
    "      --copy-state     copy a state file to a postgresql:// URI, or the other way, and exit\n"
    "  -h, --help           show this and exit\n"
    "      --version        show the version and exit\n";

static bool parse_options(int argc, char **argv, struct options *options, enum action *action,
                          struct error *error)
{
    static const struct option known[] = {
        {"config", required_argument, NULL, 'c'},
        {"check", no_argument, NULL, 'k'},
        {"socket", required_argument, NULL, 's'},
        {"state", required_argument, NULL, 't'},
        {"drop-orphans", no_argument, NULL, 'o'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {"copy-state", no_argument, NULL, 'y'},
        {0},
    };
    int letter;

    while ((letter = getopt_long(argc, argv, ":c:h", known, NULL)) != -1) {
        if (letter == 'c')
            options->config = optarg;
        else if (letter == 's')
            options->socket = optarg;
        else if (letter == 't')
            options->state = optarg;
        else if (letter == 'o')
            options->drop_orphans = true;
        else if (letter == 'k' || letter == 'y')
            *action = letter == 'k' ? ACTION_CHECK : ACTION_COPY;
        else if (letter == 'h' || letter == 'V')
            *action = letter == 'h' ? ACTION_HELP : ACTION_VERSION;
        else
            return fail(error, "'%s' %s", shown(argv[optind - 1]).text,
                        letter == ':' ? "needs a value" : "is not an option");
    }
    if (*action == ACTION_COPY)
        return (argc - optind == 2 && is_uri(argv[optind]) != is_uri(argv[optind + 1])) ||
               fail(error, "--copy-state takes FROM and TO, of which one is a file and one a "
                           "postgresql:// URI");
    if (optind < argc)
        return fail(error, "'%s' is not an option", shown(argv[optind]).text);
    if (!options->config && *action != ACTION_HELP && *action != ACTION_VERSION)
        return fail(error, "name the configuration with -c FILE");
    return true;
}

static void prepare_process(void)
{
    struct rlimit files;
    sigset_t reload;

    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* a limit on file size is a full disk like any other */
    /* A reload asked for during start-up waits for the loop, and does not kill the process. */
    signal(SIGHUP, SIG_IGN);
    sigemptyset(&reload);
    sigaddset(&reload, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &reload, NULL);

    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
#ifdef M_MXFAST
    /*
     * After many releases glibc would merge its fast bins, or shrink the heap, in one long pause.
     * Arrays of half a megabyte or more are mapped, so that they grow without being copied.
     */
    mallopt(M_MXFAST, 0);
    mallopt(M_TRIM_THRESHOLD, -1);
    mallopt(M_MMAP_THRESHOLD, 1 << 19);
    /* Each thread's own heap would take 64 MB of a limited address space. */
    struct rlimit space;
    if (getrlimit(RLIMIT_AS, &space) == 0 && space.rlim_cur != RLIM_INFINITY)
        mallopt(M_ARENA_MAX, 3);
#endif
}

static int exit_with(int status, struct error *error)
{
    hide_password(error);
    log_error("%s", error->text);
    return status;
}

/* A file that is slow to price is served all the same, since the daemon may have run on it before.
 */
static int serve(const struct options *options, struct network *network, struct access *access)
{
    struct daemon daemon;
    struct error error;

    if (!network_check_effort(network, &error))
        log_warning("%s", error.text);
    bool opened = daemon_open(&daemon, options, network, access, &error);
    if (opened)
        daemon_run(&daemon);
    int status = opened ? 0 : exit_with(EXIT_UNABLE, &error);
    daemon_close(&daemon);
    return status;
}

static int check(const struct options *options, struct network *network, struct access *access)
{
    const struct config *config = network->config;
    const char *state = options->state ? options->state : config->server.state;
    struct error error;
    bool valid =
        (!is_uri(state) || pg_check_uri(state, &error)) && network_check_effort(network, &error);

    if (valid)
        printf("%s is valid: %zu class%s, %zu link%s\n", shown(options->config).text,
               config->n_classes, config->n_classes == 1 ? "" : "es", config->n_links,
               config->n_links == 1 ? "" : "s");
    access_free(access);
    network_free(network);
    return valid ? 0 : exit_with(EXIT_BAD_INPUT, &error);
}

static int copy(const char *from, const char *to)
{
    struct error error;

    if (!copy_state(from, to, &error))
        return exit_with(EXIT_UNABLE, &error);
    puts("the state is copied");
    return 0;
}

int main(int argc, char **argv)
{
    struct options options = {0};
    enum action action = ACTION_SERVE;
    struct error error;

    if (!parse_options(argc, argv, &options, &action, &error)) {
        hide_password(&error);
        log_error("%s; see 'cacd --help'", error.text);
        return EXIT_BAD_INPUT;
    }
    if (action == ACTION_HELP || action == ACTION_VERSION) {
        fputs(action == ACTION_HELP ? usage : "cacd " PACKAGE_VERSION "\n", stdout);
        return 0;
    }
    prepare_process();
    if (action == ACTION_COPY)
        return copy(argv[optind], argv[optind + 1]);
    struct config *config = config_load(options.config, &error);
    if (!config)
        return exit_with(EXIT_BAD_INPUT, &error);
    struct network *network = network_new(config, NULL);
    enum on_tls_fault on_fault = action == ACTION_CHECK ? TLS_FAULT_REFUSES : TLS_FAULT_WARNS;
    struct access *access = network_check_memory(network, &error)
                                ? access_new(&config->server, NULL, on_fault, &error)
                                : NULL;
    if (!access) {
        network_free(network);
        return exit_with(EXIT_BAD_INPUT, &error);
    }
    for (size_t i = 0; i < config->n_warnings; i++)
        log_warning("%s", config->warnings[i]);
    return action == ACTION_CHECK ? check(&options, network, access)
                                  : serve(&options, network, access);
}
