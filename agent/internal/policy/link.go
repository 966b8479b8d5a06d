package policy

import (
	"path"
	"strings"
)

// Link names a network interface.
type Link struct {
	Device string   // the kernel's name, such as br-lan
	Names  []string // netifd's names for it, such as lan
	// Shadowed means that netifd uses the name in Device for something else, as where
	// a switch port called lan is part of br-lan. Only a wildcard then fits Device.
	Shadowed bool
}

// Pattern is a device name, a netifd name, or a shell pattern such as wg*.
type Pattern string

// Wild reports whether p has wildcards.
func (p Pattern) Wild() bool {
	return strings.ContainsAny(string(p), "*?[")
}

// Matches reports whether p fits any of the link's names.
func (p Pattern) Matches(l Link) bool {
	for _, name := range l.Names {
		if p.fits(name) {
			return true
		}
	}
	return p.fits(l.Device) && (!l.Shadowed || p.Wild())
}

func (p Pattern) fits(name string) bool {
	if name == "" || !p.Wild() {
		return name != "" && name == string(p)
	}
	ok, _ := path.Match(string(p), name) // a malformed pattern fits nothing
	return ok
}
