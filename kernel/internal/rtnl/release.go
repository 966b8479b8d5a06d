package rtnl

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// A release is the version of a kernel. One that cannot be read counts as the oldest.
type release struct{ major, minor, patch int }

func runningRelease() release {
	var name unix.Utsname
	if unix.Uname(&name) != nil {
		return release{}
	}
	return parseRelease(unix.ByteSliceToString(name.Release[:]))
}

// parseRelease reads the start of a name such as "4.9.229" or "3.11-rc1".
func parseRelease(name string) (r release) {
	numbers := strings.TrimSuffix(name, strings.TrimLeft(name, "0123456789."))
	for _, part := range []*int{&r.major, &r.minor, &r.patch} {
		var number string
		number, numbers, _ = strings.Cut(numbers, ".")
		*part, _ = strconv.Atoi(number) // one that is missing is 0
	}
	return r
}

func (r release) before(major, minor int) bool {
	return r.major < major || r.major == major && r.minor < minor
}

// throwsSafely reports whether an IPv6 throw route passes a packet to the next rule, and
// keeps no hold on memory. A trial would do the very damage, which lasts until a reboot.
func (r release) throwsSafely() bool {
	// Besides 4.14, these long-term releases are known to have the fix.
	for _, fixed := range []release{{4, 4, 155}, {4, 9, 229}} {
		if r.major == fixed.major && r.minor == fixed.minor {
			return r.patch >= fixed.patch
		}
	}
	return !r.before(4, 14)
}

// sharesCache reports whether the kernel keeps, in the table itself, a host route for each
// IPv6 destination in use. That outranks the routes of every longer source prefix.
func (r release) sharesCache() bool { return r.before(4, 2) }

// runsShortOfRoutes reports whether the kernel takes the memory of IPv6 routes from a small
// reserve, which it refills in the background. A few hundred in a row fail with ENOMEM.
func (r release) runsShortOfRoutes() bool { return !r.before(4, 2) && r.before(4, 18) }
