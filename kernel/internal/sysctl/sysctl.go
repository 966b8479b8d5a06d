// Package sysctl sets the kernel variables that routing needs, and puts them back.
package sysctl

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
)

// A variable is a file under /proc/sys/net.
type variable struct{ family, link, name string }

// all stands for every link at once.
const all = "all"

func (v variable) String() string { return v.family + "/conf/" + v.link + "/" + v.name }

func (v variable) dotted() string {
	return "net." + v.family + ".conf." + strings.ReplaceAll(v.link, ".", "/") + "." + v.name
}

// parse accepts the names of the variables that this package may change.
func parse(name string) (variable, bool) {
	f := strings.Split(name, "/")
	if len(f) != 4 || f[1] != "conf" {
		return variable{}, false
	}
	v := variable{family: f[0], link: f[2], name: f[3]}
	isFamily := v.family == "ipv4" || v.family == "ipv6"
	isLink := !slices.Contains([]string{"", ".", ".."}, v.link)
	isOurs := slices.Contains([]string{"forwarding", "accept_redirects", "rp_filter"}, v.name)
	return v, isFamily && isLink && isOurs
}

func rpFilter(link string) variable { return variable{"ipv4", link, "rp_filter"} }

// Settings remembers the values that variables had before they were changed.
type Settings struct {
	root     string
	log      logger
	original map[variable]string
	stuck    map[variable]string // could not be set; the value wanted
}

type logger interface {
	Warn(message string, pairs ...any)
}

// New returns settings under root, which is normally /proc/sys/net. What an earlier
// process got from Original is passed back as saved.
func New(root string, saved map[string]string, log logger) *Settings {
	s := &Settings{root, log, map[variable]string{}, map[variable]string{}}
	for name, value := range saved {
		if v, ok := parse(name); ok && len(value) == 1 && value >= "0" && value <= "2" {
			s.original[v] = value
		}
	}
	return s
}

// Original returns the values that Restore would write, by name.
func (s *Settings) Original() map[string]string {
	saved := map[string]string{}
	for v, value := range s.original {
		saved[v.String()] = value
	}
	return saved
}

// Stuck returns the variables that have a wrong value and cannot be set: their names
// as sysctl(8) writes them, and the values wanted.
func (s *Settings) Stuck() map[string]string {
	stuck := map[string]string{}
	for v, value := range s.stuck {
		if now, err := s.read(v); err == nil && now != value {
			stuck[v.dotted()] = value
		}
	}
	return stuck
}

func (s *Settings) read(v variable) (string, error) {
	b, err := os.ReadFile(s.root + "/" + v.String())
	return strings.TrimSpace(string(b)), err
}

func (s *Settings) write(v variable, value string) error {
	if now, err := s.read(v); err != nil || now == value {
		return err
	}
	f, err := os.OpenFile(s.root+"/"+v.String(), os.O_WRONLY|os.O_TRUNC, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteString(value)
	return errors.Join(err, f.Close())
}

// set changes a variable, if it exists. A failure draws one warning.
func (s *Settings) set(v variable, value string) {
	now, err := s.read(v)
	if errors.Is(err, fs.ErrNotExist) || now == value {
		return
	}
	before := s.sideEffects(v, now)
	before[v] = now
	if err := s.write(v, value); err != nil {
		if s.stuck[v] == "" {
			s.log.Warn("cannot set a kernel variable; set it by hand", "name", v.dotted(), "want", value, "error", err)
		}
		s.stuck[v] = value
		return
	}
	maps.Copy(before, s.original) // the oldest value is the original
	s.original = before
}

// sideEffects returns the values that would be lost by changing v and changing it
// back: the switch for forwarding overwrites that of every link, and for IPv4 sets
// accept_redirects to its opposite.
func (s *Settings) sideEffects(v variable, now string) map[variable]string {
	lost := map[variable]string{}
	if v.name != "forwarding" || v.link != all {
		return lost
	}
	links, _ := os.ReadDir(s.root + "/" + v.family + "/conf") // if that fails, so does the change
	for _, link := range links {
		each := variable{v.family, link.Name(), v.name}
		if value, err := s.read(each); err == nil && value != now {
			lost[each] = value
		}
	}
	redirects := variable{v.family, all, "accept_redirects"}
	if value, err := s.read(redirects); err == nil {
		lost[redirects] = value
	}
	return lost
}

// Apply turns forwarding on and redirects off. It also turns reverse-path filtering
// off, in general and on the given links, since mesh paths are often asymmetric;
// other links get their own value back.
func (s *Settings) Apply(links []string) {
	for _, family := range []string{"ipv4", "ipv6"} {
		s.set(variable{family, all, "forwarding"}, "1")
		s.set(variable{family, all, "accept_redirects"}, "0")
	}
	s.set(rpFilter(all), "0")
	for _, link := range links {
		s.set(rpFilter(link), "0")
	}
}

// Release restores what Apply has set for one link.
func (s *Settings) Release(link string) { s.restore(rpFilter(link)) }

// Rename follows a link to its new name, or forgets it if that is empty.
func (s *Settings) Rename(from, to string) {
	for _, v := range slices.Collect(maps.Keys(s.original)) {
		if value := s.original[v]; v.link == from {
			delete(s.original, v)
			if to != "" {
				v.link = to
				s.original[v] = value
			}
		}
	}
	delete(s.stuck, rpFilter(from))
}

// Restore gives every variable its original value.
func (s *Settings) Restore() {
	s.restore(variable{"ipv4", all, "forwarding"})
	s.restore(variable{"ipv6", all, "forwarding"})
	for v := range s.original {
		s.restore(v)
	}
	clear(s.stuck)
}

func (s *Settings) restore(v variable) {
	delete(s.stuck, v)
	value, ok := s.original[v]
	if !ok {
		return
	}
	delete(s.original, v)
	if err := s.write(v, value); err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.log.Warn("cannot restore a kernel variable", "name", v.dotted(), "want", value, "error", err)
	}
}

// IgnoresLinkDown reports whether the kernel skips a link's routes while it has no
// carrier.
func (s *Settings) IgnoresLinkDown(ipv4 bool, link string) bool {
	on := func(family, link string) bool {
		value, err := s.read(variable{family, link, "ignore_routes_with_linkdown"})
		return err == nil && value != "0"
	}
	if ipv4 {
		return on("ipv4", link) || on("ipv4", all)
	}
	return on("ipv6", link)
}

// SkipsNotifyOnDown reports whether a link that goes down takes its IPv6 routes with
// it in silence.
func (s *Settings) SkipsNotifyOnDown() bool {
	b, err := os.ReadFile(s.root + "/ipv6/route/skip_notify_on_dev_down")
	return err == nil && strings.TrimSpace(string(b)) != "0"
}
