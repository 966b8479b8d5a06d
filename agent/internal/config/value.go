package config

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"shinar/agent/internal/policy"
)

// remark is an error that is only a warning: the value has been stored, but
// may not mean what its writer thinks.
type remark string

func (r remark) Error() string { return string(r) }

func isRemark(err error) bool {
	var r remark
	return errors.As(err, &r)
}

// isAuto reports whether text leaves the choice to the defaults, as babeld
// allows for every boolean and for an interface's type.
func isAuto(text string) bool {
	return strings.EqualFold(text, "auto") || strings.EqualFold(text, "default")
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "1", "true", "yes", "on", "enabled":
		return true, nil
	case "0", "false", "no", "off", "disabled":
		return false, nil
	}
	return false, fmt.Errorf("%s is neither true nor false", quote(text))
}

func boolean(name string, store func(bool)) option {
	return define(name, KindBool, func(text string) error {
		if isAuto(text) {
			return nil
		}
		b, err := parseBool(text)
		if err == nil {
			store(b)
		}
		return err
	})
}

func flag(name string, field *bool) option {
	return boolean(name, func(b bool) { *field = b }).byDefault("false")
}

// autoBoolean is a boolean whose default depends on something else.
func autoBoolean(name string, store func(bool)) option {
	o := boolean(name, store).byDefault("auto")
	o.Kind, o.Choices = KindChoice, []string{"auto", "true", "false"}
	return o
}

func autoFlag(name string, field *bool) option {
	return autoBoolean(name, func(b bool) { *field = b })
}

// Switch is a boolean that the daemon settles, by probing, when it is Auto.
type Switch uint8

// The positions of a Switch.
const (
	Auto Switch = iota
	On
	Off
)

// Or returns the setting, or probed if it is Auto.
func (s Switch) Or(probed bool) bool {
	return s == On || s == Auto && probed
}

func switchOption(name string, field *Switch) option {
	return autoBoolean(name, func(on bool) {
		*field = Off
		if on {
			*field = On
		}
	})
}

func choice(name string, field *string, choices ...string) option {
	o := define(name, KindChoice, func(text string) error {
		if isAuto(text) && choices[0] == "auto" {
			return nil
		}
		if word := strings.ToLower(text); slices.Contains(choices, word) {
			*field = word
			return nil
		}
		return fmt.Errorf("%s is not one of %s%s", quote(text), strings.Join(choices, ", "), suggest(text, choices))
	})
	o.Choices = choices
	return o
}

// integer reads a number as babeld does, in C's three bases.
func integer(name string, least, most uint32, store func(uint32)) option {
	o := define(name, KindInteger, func(text string) error {
		n, err := strconv.ParseUint(strings.TrimPrefix(text, "+"), 0, 32)
		readsAsInC := err == nil && !strings.ContainsAny(text, "_oO")
		if !readsAsInC || uint32(n) < least || uint32(n) > most {
			return fmt.Errorf("%s is not a whole number from %d to %d", quote(text), least, most)
		}
		store(uint32(n))
		if n > 7 && text[0] == '0' && text[1] <= '9' {
			return remark(fmt.Sprintf("%s is octal, and means %d; drop the leading zero", quote(text), n))
		}
		return nil
	})
	o.Min, o.Max = float64(least), float64(most)
	return o
}

func uint16Option(name string, field *uint16, least, most uint32) option {
	return integer(name, least, most, func(n uint32) { *field = uint16(n) })
}

func uint32Option(name string, field *uint32, least, most uint32) option {
	return integer(name, least, most, func(n uint32) { *field = n })
}

func intOption(name string, field *int, least, most uint32) option {
	return integer(name, least, most, func(n uint32) { *field = int(n) })
}

// named lets an integer be given by one of a few names as well.
func (o option) named(words ...string) option {
	set := o.set
	o.set = func(text string) error {
		for _, word := range words {
			if name, number, _ := strings.Cut(word, "="); name == text {
				return set(number)
			}
		}
		return set(text)
	}
	return o
}

func tableOption(name string, store func(uint32)) option {
	return integer(name, 1, 1<<32-1, store).named("main=254")
}

// outputTable is a table that shinar writes to, which cannot be the local one.
func outputTable(name string, field *uint32) option {
	const localTable = 255
	o := tableOption(name, func(n uint32) { *field = n })
	set := o.set
	o.set = func(text string) error {
		if err := set(text); err != nil || *field != localTable {
			return err
		}
		return errors.New("table 255 is the kernel's own, for local addresses; the main table is 254")
	}
	return o
}

func duration(name string, kind Kind, field *time.Duration, least, most float64) option {
	unit := time.Second
	if kind == KindMilliseconds {
		unit = time.Millisecond
	}
	o := define(name, kind, func(text string) error {
		n, err := strconv.ParseFloat(text, 64)
		if err != nil || strings.Trim(text, "0123456789.") != "" {
			return fmt.Errorf("%s is not a number of %s; write it like 4 or 0.5, with no unit", quote(text), kind)
		}
		if n < least || n > most {
			return fmt.Errorf("%s is not from %v to %v %s", quote(text), least, most, kind)
		}
		*field = time.Duration(n * float64(unit)).Round(time.Microsecond)
		return nil
	})
	o.Min, o.Max = least, most
	return o
}

// orInteger lets a duration that babeld reads as an integer have a sign, or be in hexadecimal.
func (o option) orInteger() option {
	set := o.set
	o.set = func(text string) error {
		text = strings.TrimPrefix(text, "+")
		digits, isHex := strings.CutPrefix(strings.ToLower(text), "0x")
		if n, err := strconv.ParseUint(digits, 16, 32); isHex && err == nil {
			text = strconv.FormatUint(n, 10)
		}
		return set(text)
	}
	return o
}

func parseAddress(text string) (netip.Addr, error) {
	a, err := netip.ParseAddr(text)
	if err != nil || a.Zone() != "" {
		return netip.Addr{}, fmt.Errorf("%s is not an IP address", quote(text))
	}
	return a.Unmap(), nil
}

// address takes a function that may refuse the address instead of storing it.
func address(name string, store func(netip.Addr) error) option {
	return define(name, KindAddress, func(text string) error {
		a, err := parseAddress(text)
		if err != nil {
			return err
		}
		return store(a)
	})
}

// prefix reads a prefix as babeld does: "default" is ::/0, a lone address is a
// host prefix, and bits past the length are cleared.
func prefix(name string, store func(netip.Prefix) error) option {
	return define(name, KindPrefix, func(text string) error {
		p, err := netip.ParsePrefix(text)
		host, hostErr := parseAddress(text)
		switch {
		case text == "default":
			p = netip.PrefixFrom(netip.IPv6Unspecified(), 0)
		case hostErr == nil:
			p = netip.PrefixFrom(host, host.BitLen())
		case err != nil:
			return fmt.Errorf("%s is not a prefix such as 2001:db8::/48 or 192.0.2.0/24", quote(text))
		}
		if p.Addr().Is4In6() && p.Bits() >= 96 {
			p = netip.PrefixFrom(p.Addr().Unmap(), p.Bits()-96)
		}
		if err := store(p.Masked()); err != nil || p == p.Masked() {
			return err
		}
		return remark(fmt.Sprintf("%s has bits set past its length, and is read as %s", quote(text), p.Masked()))
	})
}

func pattern(name string, store func(policy.Pattern) error) option {
	return define(name, KindInterface, func(text string) error {
		p := policy.Pattern(strings.Trim(text, `"`)) // babeld allows quotes
		foreign := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`/,'"`, r) }
		if p == "" || strings.ContainsFunc(string(p), foreign) {
			return fmt.Errorf("%s is not the name of an interface", quote(text))
		}
		if _, err := path.Match(string(p), ""); err != nil {
			return fmt.Errorf("%s is not a pattern such as wg* or eth[0-3]", quote(text))
		}
		return store(p)
	})
}

func filePath(name string, store func(string) error) option {
	return define(name, KindPath, func(text string) error {
		if strings.ContainsAny(text, "\r\n") {
			return errors.New("the path spans lines; a closing quote is probably missing")
		}
		return store(strings.Trim(text, `"`)) // babeld allows quotes
	})
}

// routerID reads a modified EUI-64, or a MAC-48 address that it widens to one.
func routerID(name string, field *[8]byte) option {
	return define(name, KindRouterID, func(text string) error {
		var id []byte
		for part := range strings.SplitSeq(strings.ReplaceAll(text, "-", ":"), ":") {
			n, err := strconv.ParseUint(part, 16, 8)
			if err != nil {
				id = nil
				break
			}
			id = append(id, byte(n))
		}
		if len(id) == 6 {
			id = []byte{id[0], id[1], id[2], 0xff, 0xfe, id[3], id[4], id[5]}
		}
		if len(id) != 8 {
			return fmt.Errorf("%s is not a router-id such as 02:11:22:ff:fe:33:44:55, nor a MAC address", quote(text))
		}
		if n := binary.BigEndian.Uint64(id); n == 0 || n == math.MaxUint64 {
			return errors.New("a router-id of all zeros or all ones is reserved (RFC 8966 section 4.1.3)")
		}
		*field = [8]byte(id)
		return nil
	})
}
