package cli

import (
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"shinar/agent/internal/config"
)

// This file says what to type instead.

func unknownCommand(word string) error {
	var known []string
	for _, c := range commands {
		known = append(known, c.name)
	}
	hint := didYouMean(word, known)
	switch {
	case word == "migrate":
		return usagef("to move a babeld setup over on OpenWrt, type: service shinar migrate")
	case hint == "" && isLink(word):
		return usagef("%s is an interface; to route on it, type: shinar run %[1]s", word)
	}
	return usagef("there is no command %q%s", word, hint)
}

// didYouMean returns the tail of a message that offers the nearest known word, if any.
func didYouMean(word string, known []string) string {
	if near := config.Closest(word, known); near != "" {
		return "; did you mean " + strconv.Quote(near) + "?"
	}
	return ""
}

// babeldHabit recognises one of babeld's flags in a command line for run, or for
// no command. It returns nil if there is none.
func babeldHabit(cmd *command, args []string) error {
	const babeldsAlone = "mpHikArSdgGlwMtTCDLIVzu" // -c, -s and -h are ours too
	if cmd != nil && cmd.name != "run" {
		return nil
	}
	words := slices.DeleteFunc(slices.Clone(args), func(arg string) bool { return arg == "run" })
	for i, word := range words {
		if word == "--" {
			break
		}
		if len(word) != 2 || word[0] != '-' {
			continue
		}
		setsHello := word == "-h" && i+1 < len(words) && isNumber(words[i+1])
		switch {
		case setsHello:
			return usagef("-h asks for help here; set hello_interval in the configuration, or type: %s", asBabeld(words))
		case strings.Contains(babeldsAlone, word[1:]):
			return usagef("there is no option %s; for babeld's options, type: %s", word, asBabeld(words))
		}
	}
	return nil
}

func splitHorizonHabit(link string) error {
	return usagef("-s names the control socket here, not babeld's switch for split horizon; "+
		"type 'shinar run %s' or 'shinar babeld -s %[1]s', or write a socket as ./%[1]s", link)
}

func asBabeld(words []string) string {
	line := "shinar babeld"
	for _, word := range words {
		if word == "" || strings.ContainsAny(word, " *") {
			word = "'" + word + "'"
		}
		line += " " + word
	}
	return line
}

func isNumber(word string) bool {
	_, err := strconv.ParseFloat(word, 64)
	return err == nil
}

// isLink reports whether this network namespace has a link of that name.
func isLink(name string) bool {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return false
	}
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	return unix.IoctlIfreq(fd, unix.SIOCGIFFLAGS, request) == nil
}
