#include "tools/cacctl/top_screen.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "lib/base/clock.h"
#include "lib/base/memory.h"

/* The alternate screen, no cursor, and no wrapping in case the terminal finds a character wider. */
#define ENTER "\033[?1049h\033[?25l\033[?7l"
#define LEAVE "\033[m\033[?7h\033[?25h\033[?1049l"
#define HOME "\033[H"
#define ERASE_LINE "\033[2K"
#define ERASE_BELOW "\033[J"

static const int endings[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};

static struct termios users_mode;
static bool has_keyboard;
static sigset_t waiting_mask; /* lets in the signals that call for a new picture */

static void emit(const char *codes)
{
    while (write(STDOUT_FILENO, codes, strlen(codes)) < 0 && errno == EINTR)
        continue;
}

static void take_terminal(void)
{
    struct termios mode = users_mode;

    mode.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
    mode.c_cc[VMIN] = 1;
    mode.c_cc[VTIME] = 0;
    if (has_keyboard)
        tcsetattr(STDIN_FILENO, TCSANOW, &mode);
    emit(ENTER);
}

static void return_terminal(void)
{
    emit(LEAVE);
    if (has_keyboard)
        tcsetattr(STDIN_FILENO, TCSANOW, &users_mode);
}

/* In the handler, because a request to a daemon that hangs is not ended by a signal. */
static void on_ending(int number)
{
    return_terminal();
    if (number == SIGINT)
        _exit(EXIT_DONE);
    signal(number, SIG_DFL);
    raise(number);
}

static void on_suspend(int number)
{
    int saved = errno;

    (void)number;
    return_terminal();
    raise(SIGSTOP);
    take_terminal();
    errno = saved;
}

static void on_stale(int number)
{
    (void)number;
}

static void handle(int number, void (*handler)(int))
{
    sigaction(number, &(struct sigaction){.sa_handler = handler, .sa_flags = SA_RESTART}, NULL);
}

bool screen_is_available(void)
{
    const char *terminal = getenv("TERM");

    return isatty(STDOUT_FILENO) && !(terminal && strcmp(terminal, "dumb") == 0);
}

void screen_open(void)
{
    sigset_t staling;

    has_keyboard = tcgetattr(STDIN_FILENO, &users_mode) == 0;
    setvbuf(stdout, NULL, _IOFBF, 0);
    for (size_t i = 0; i < COUNT_OF(endings); i++)
        handle(endings[i], on_ending);
    handle(SIGTSTP, on_suspend);
    handle(SIGWINCH, on_stale);
    handle(SIGCONT, on_stale);
    sigemptyset(&staling);
    sigaddset(&staling, SIGWINCH);
    sigaddset(&staling, SIGCONT);
    sigprocmask(SIG_BLOCK, &staling, &waiting_mask);
    take_terminal();
}

void screen_close(void)
{
    handle(SIGTSTP, SIG_DFL);
    return_terminal();
    for (size_t i = 0; i < COUNT_OF(endings); i++)
        handle(endings[i], SIG_DFL);
}

struct canvas screen_canvas(void)
{
    const char *no_colour = getenv("NO_COLOR");
    struct winsize size = {0};

    ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
    return (struct canvas){size.ws_col ? size.ws_col : 80, size.ws_row ? size.ws_row : 24,
                           !no_colour || !*no_colour, ERASE_LINE};
}

void screen_show(const struct frame *frame, const char *trouble)
{
    struct canvas canvas = screen_canvas();

    /* Erasing after a full line would take its last character, so the lines go first. */
    printf("\033[%zuH" ERASE_BELOW HOME, frame->n_links + 2);
    frame_draw(frame, &canvas, trouble);
    fflush(stdout);
}

enum screen_event screen_wait(uint64_t until)
{
    struct pollfd keyboard = {has_keyboard ? STDIN_FILENO : -1, POLLIN, 0};
    char key;

    for (;;) {
        uint64_t now = monotonic_ns(), left = until > now ? until - now : 0;
        struct timespec timeout_kind = {(time_t)(left / 1000000000), (long)(left % 1000000000)};
        int ready = ppoll(&keyboard, 1, &timeout_kind, &waiting_mask);
        if (ready <= 0)
            return ready == 0 ? SCREEN_TIME_UP : SCREEN_STALE;
        if (read(STDIN_FILENO, &key, 1) != 1 || key == 'q' || key == 'Q')
            return SCREEN_QUIT;
    }
}
