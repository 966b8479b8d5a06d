package rtnl

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// A release is the version of a kernel. One that cannot be read counts as the oldest.
type release struct{ major, minor int }

func runningRelease() release {
	var name unix.Utsname
	if unix.Uname(&name) != nil {
		return release{}
	}
	return parseRelease(unix.ByteSliceToString(name.Release[:]))
}

// parseRelease reads the start of a name such as "3.11-rc1".
func parseRelease(name string) (r release) {
	major, rest, _ := strings.Cut(name, ".")
	minor := strings.TrimSuffix(rest, strings.TrimLeft(rest, "0123456789"))
	r.major, _ = strconv.Atoi(major)
	r.minor, _ = strconv.Atoi(minor)
	return r
}

func (r release) before(major, minor int) bool {
	return r.major < major || r.major == major && r.minor < minor
}
