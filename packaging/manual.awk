# Turns a page of docs/man into man(7), so that the manual pages repeat nothing by hand.
# It takes the Markdown that docs/ uses, and these lines:
#
#   @synopsis PROGRAM        the usage lines of a built program's --help
#   @help PROGRAM            the same, followed by its options and commands
#   @include FILE HEADING    a page of docs/ as one section
#   @verbatim FILE           a source file
#
# Variables: top (the source folder), version, sysconfdir, docdir, and pages (all of the manual
# pages, for SEE ALSO). Run it with LC_ALL=C.
#
# A general converter such as lowdown sets tables as boxes, in which a terminal leaves each cell a
# few words a line, and does not escape the hyphens of options. Hence the Markdown is read here.

BEGIN {
    for (i = 128; i < 256; i++)
        byte_value[sprintf("%c", i)] = i
}

function die(message) {
    print FILENAME ": " message >"/dev/stderr"
    exit 1
}

function replace(text, old, new,    at, done) {
    for (done = ""; (at = index(text, old)) > 0; text = substr(text, at + length(old)))
        done = done substr(text, 1, at - 1) new
    return done text
}

# UTF-8 as \[uXXXX], which groff reads whatever encoding it expects.
function ascii(text,    done, code, size, i) {
    for (done = ""; match(text, /[^\t -~]/); text = substr(text, RSTART + size)) {
        code = byte_value[substr(text, RSTART, 1)]
        size = code >= 240 ? 4 : code >= 224 ? 3 : 2
        code %= 2 ^ (7 - size)
        for (i = 1; i < size; i++)
            code = code * 64 + byte_value[substr(text, RSTART + i, 1)] % 64
        done = done substr(text, 1, RSTART - 1) sprintf("\\[u%04X]", code)
    }
    return done text
}

function escape(text) {
    text = replace(replace(text, "\\", "\\e"), "-", "\\-")
    text = replace(replace(text, "'", "\\(aq"), "`", "\\(ga")
    return ascii(replace(replace(text, "~", "\\(ti"), "^", "\\(ha"))
}

# A link to another page keeps that page's path within docs/, which is installed too.
function unlink(text,    done, link, at, label, page) {
    for (done = ""; match(text, /!?\[[^][]*\]\([^()]*\)/); done = done label) {
        done = done substr(text, 1, RSTART - 1)
        link = substr(text, RSTART, RLENGTH - 1)
        text = substr(text, RSTART + RLENGTH)
        at = index(link, "](")
        label = substr(link, index(link, "[") + 1, at - index(link, "[") - 1)
        page = substr(link, at + 2)
        sub(/#.*/, "", page)
        if (page !~ /\.md$/)
            continue
        if (!sub(/^\.\.\//, "", page))
            page = folder page
        label = label ~ /\.md$/ ? page : label " (" page ")"
    }
    return done text
}

# `in_code` outlasts the call, because a span may go on in the next line.
function styled(text,    spans, n, i, done) {
    n = split(unlink(text), spans, "`")
    for (i = 1; i <= n; i++) {
        if (i > 1)
            done = done ((in_code = !in_code) ? "\\fB" : "\\fR")
        done = done escape(in_code ? spans[i] : replace(spans[i], "**", ""))
    }
    return done
}

function put(text) {
    print (text ~ /^\./ ? "\\&" : "") text
}

# Ends the present block, and starts one of another kind: text, item, table, code, or none.
function enter(kind) {
    if (kind == block)
        return
    if (block == "code")
        print ".EE\n.RE"
    if ((kind == "text" || kind == "code") && !after_heading)
        print ".PP"
    if (kind == "code")
        print ".RS 4\n.EX"
    block = kind
    if (kind != "")
        after_heading = 0
    in_code = n_columns = 0
}

function heading(macro, text) {
    enter("")
    print macro " " escape(replace(text, "`", ""))
    after_heading = 1
}

# Tables are too wide for a terminal, so each row becomes a paragraph under its first cell.
function table_row(line,    cells, n, i) {
    enter("table")
    if (line ~ /^[-|: ]*$/)
        return
    n = split(replace(line, "\\|", "\001"), cells, / *\| */) - 1
    for (i = 2; i <= n; i++)
        cells[i] = replace(cells[i], "\001", "|")
    if (!n_columns) {
        for (n_columns = 1; n_columns < n; n_columns++)
            titles[n_columns + 1] = cells[n_columns + 1]
        return
    }
    print cells[2] == "" ? ".IP" : ".TP"
    if (cells[2] != "")
        put(styled(cells[2]))
    for (i = 3; i <= n; i++) {
        if (cells[i] == "")
            continue
        if (i > 3)
            print ".br"
        put(styled((n > 3 && titles[i] != "" ? titles[i] ": " : "") cells[i]))
    }
}

function markdown(line, section_macro) {
    if (line ~ /^ *```/) {
        enter((fenced = !fenced) ? "code" : "")
    } else if (fenced) {
        put(escape(line))
    } else if (line == "") {
        enter("")
    } else if (line ~ /^    / && (block == "" || block == "code")) {
        enter("code")
        put(escape(substr(line, 5)))
    } else if (match(line, /^#+ /)) {
        heading(section_macro, substr(line, RLENGTH + 1))
    } else if (line ~ /^\|/) {
        table_row(line)
    } else {
        if (match(line, /^(-|[0-9]+\.) /)) {
            enter("item")
            print line ~ /^-/ ? ".IP \\(bu 2" : ".IP " substr(line, 1, RLENGTH) "4"
            line = substr(line, RLENGTH + 1)
        } else if (block != "item") {
            enter("text")
        }
        sub(/^ +/, "", line)
        put(styled(line))
    }
}

function include(file, title,    line, n) {
    if (title != "") {
        heading(".SH", title)
        folder = substr(file, 1, index(file, "/"))
        file = "docs/" file
    }
    enter(title == "" ? "code" : "")
    while ((getline line <(top "/" file)) > 0) {
        n++
        if (title == "")
            put(escape(line))
        else if (n > 1)
            markdown(line, ".SS")
    }
    if (!n)
        die("cannot read " file)
    close(top "/" file)
    enter("")
}

function read_help(command, lines,    n, line) {
    command = command " --help"
    while ((command | getline line) > 0)
        lines[++n] = line
    if (close(command) != 0 || lines[1] !~ /^Usage: /)
        die(command " failed")
    return n
}

# Prints the options that have not been listed for the whole program.
function list_options(lines, n, global,    i, line) {
    for (i = 2; i <= n; i++) {
        line = lines[i]
        if (!sub(/^ +-/, "-", line) || !match(line, /  +/))
            continue
        if ((substr(line, 1, RSTART - 1) SUBSEP substr(line, RSTART + RLENGTH)) in listed)
            continue
        if (global)
            listed[substr(line, 1, RSTART - 1), substr(line, RSTART + RLENGTH)]
        describe(substr(line, 1, RSTART - 1), substr(line, RSTART + RLENGTH))
    }
}

function describe(term, meaning) {
    enter("table")
    print ".TP\n\\fB" escape(term) "\\fR"
    put(escape(meaning))
}

function help_of_command(program, name,    lines, n) {
    n = read_help(program " " name, lines)
    heading(".SS", substr(lines[1], 8))
    enter("text")
    put(escape(lines[2] "."))
    list_options(lines, n, 0)
}

function synopsis(program, lines,    n, i) {
    n = read_help(program, lines)
    heading(".SH", "SYNOPSIS")
    for (i = 1; i == 1 || lines[i] ~ /^ /; i++)
        print (i > 1 ? ".br\n" : "") "\\fB" escape(substr(lines[i], 8)) "\\fR"
    return n
}

function help(program,    lines, n, i, words) {
    n = synopsis(program, lines)
    heading(".SH", "OPTIONS")
    list_options(lines, n, 1)
    for (i = 1; i <= n && lines[i] != "Commands:"; i++)
        continue
    if (i < n)
        heading(".SH", "COMMANDS")
    while (split(lines[++i], words, " "))
        help_of_command(program, words[1])
}

function see_also(    others, n, i) {
    heading(".SH", "SEE ALSO")
    n = split(pages, others, " ")
    for (i = 1; i <= n; i++) {
        if (FILENAME ~ others[i] "\\.md$")
            continue
        sub(/^man\//, "", others[i])
        match(others[i], /\.[0-9]$/)
        print ".BR " substr(others[i], 1, RSTART - 1) " (" substr(others[i], RSTART + 1) "),"
    }
    put(styled("and the whole manual in `" docdir "`, where the `.md` files named above are."))
}

NR == 1 {
    split($2, name, /[()]/)
    print ".\\\" Generated from docs/man/" name[1] "." name[2] ".md"
    print ".TH " toupper(name[1]) " " name[2] " \"\" \"cacd " version "\" \"cacd manual\""
    print ".nr HY 0\n.nh\n.ad l\n.SH NAME\n" name[1] " \\- " escape(substr($0, index($0, ": ") + 2))
    next
}
$1 == "@synopsis" { synopsis($2, usage); next }
$1 == "@help" { help($2); next }
$1 == "@include" { include($2, substr($0, length($1 $2) + 3)); next }
$1 == "@verbatim" { include($2, ""); next }
{ markdown(replace($0, "@sysconfdir@", sysconfdir), ".SH") }
END { see_also() }
