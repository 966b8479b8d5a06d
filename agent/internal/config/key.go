package config

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unique"

	"shinar/uci"
)

// Algorithm is a MAC algorithm of RFC 8967.
type Algorithm string

// The algorithms.
const (
	HMACSHA256 Algorithm = "hmac-sha256"
	BLAKE2s128 Algorithm = "blake2s128"
)

// maxKeys is how many keys one interface may have. Each adds a MAC TLV to
// every packet, and they must leave room for routes in the smallest, of 512.
const maxKeys = 8

// Key is a MAC key. Keys can be compared with ==.
type Key struct {
	ID        string
	Algorithm Algorithm
	// A handle is a pointer, which fmt, slog and JSON do not follow: the secret
	// cannot be printed by accident, wherever a Key is nested.
	secret unique.Handle[string]
}

// Secret returns a copy of the key's octets.
func (k Key) Secret() []byte { return []byte(k.secret.Value()) }

// String names the key without revealing it.
func (k Key) String() string { return k.ID + " (" + string(k.Algorithm) + ")" }

// keyDraft is a key section being read. No message may quote its values.
type keyDraft struct {
	Key
	size int
}

func (k *keyDraft) options() []option {
	algorithm := choice("type", (*string)(&k.Algorithm), string(HMACSHA256), string(BLAKE2s128))
	return []option{
		ignoreOption(),
		define("id", KindText, func(id string) error { k.ID = id; return nil }),
		algorithm.byDefault(string(HMACSHA256)),
		define("value", KindHex, k.setSecret),
	}
}

func (k *keyDraft) setSecret(text string) error {
	secret, err := hex.DecodeString(text)
	if err != nil {
		return errors.New("a key is written as pairs of hexadecimal digits, with nothing between them")
	}
	k.secret, k.size = unique.Make(string(secret)), len(secret)
	return nil
}

func (l *loader) addKey(s *uci.Section) {
	var k keyDraft
	if !anonymous(s.Name) {
		k.ID = s.Name
	}
	l.fill(s, k.options())

	longest := 64
	if k.Algorithm == BLAKE2s128 {
		longest = 32
	}
	switch value := lookup(s, "value"); {
	case value == nil || strings.TrimSpace(value.Values[0].Text) == "":
		l.errorf(s.Line, "the key has no value; make one with: hexdump -vn32 -e '32/1 \"%%02x\"' /dev/urandom")
	case k.size > longest:
		l.errorf(value.Values[0].Line, "value: the key has %d octets, and %s takes at most %d", k.size, k.Algorithm, longest)
	case k.size > 0 && k.size < 16:
		l.warnf(value.Values[0].Line, "value: a key this short can be guessed; RFC 8967 advises 32 random octets")
	}
	// As in babeld, a later key replaces an earlier one; but not within a UCI file,
	// whose sections have no order.
	earlier, taken := l.keyLines[k.ID]
	switch {
	case taken && !l.isBabeldSyntax(s.Line) && l.inputs.at(earlier) == l.inputs.at(s.Line):
		l.errorf(s.Line, "another key has the id %s; rename one", quote(k.ID))
	case k.ID == "":
		l.errorf(s.Line, "the key has no id; %s",
			l.fix(s.Line, "add option id, and name it in the interface's list key", "write key id NAME type TYPE value HEX"))
	default:
		if taken && l.keys[k.ID] != k.Key {
			l.warnf(s.Line, "key %s replaces the one on %s", quote(k.ID), l.mention(earlier, s.Line))
		}
		l.keys[k.ID], l.keyLines[k.ID] = k.Key, s.Line
	}
}

func (c *Config) checkKeysOf(s settings) error {
	for _, id := range s.values("key") {
		if err := c.checkKey(id.Text); err != nil {
			return err
		}
	}
	return nil
}

func (c *Config) checkKey(id string) error {
	if _, ok := c.keys[id]; ok {
		return nil
	}
	hint := "; this option takes the id of a key, not the key itself"
	if len(c.keys) == 1 {
		for only := range c.keys {
			hint = "; did you mean " + quote(only) + "?"
		}
	}
	return fmt.Errorf("key: no key has the id %s%s", quote(id), hint)
}

// checkKeys matches keys with their uses, once both have all been read.
func (l *loader) checkKeys() {
	used := make(map[string]bool)
	for _, use := range l.keyUses {
		used[use.Text] = true
		if err := l.checkKey(use.Text); err != nil {
			l.errorf(use.Line, "%v", err)
		}
	}
	for id, line := range l.keyLines {
		if !used[id] && len(l.errors) == 0 {
			l.warnf(line, "no interface uses key %s, so it protects nothing; %s", quote(id),
				l.fix(line, "add list key to an interface section", "add key and its id to an interface statement"))
		}
	}
}
