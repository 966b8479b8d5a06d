package babeldsock

import (
	"strconv"
	"strings"
)

const blanks = " \t\r\n"

// split cuts a command into words as babeld does: a word may be in double
// quotes, within which a backslash quotes the next character, and # starts a
// comment.
func split(line string) (words []string, err error) {
	for {
		line = strings.TrimLeft(line, blanks)
		if line == "" || line[0] == '#' {
			return words, nil
		}
		var w string
		if line[0] == '"' {
			if w, line, err = unquote(line[1:]); err != nil {
				return nil, err
			}
		} else if end := strings.IndexAny(line, blanks); end >= 0 {
			w, line = line[:end], line[end:]
		} else {
			w, line = line, ""
		}
		words = append(words, w)
	}
}

// unquote reads up to the closing quote.
func unquote(text string) (quoted, rest string, err error) {
	var w []byte
	for i := 0; i < len(text); i++ {
		if text[i] == '"' {
			return string(w), text[i+1:], nil
		}
		if text[i] == '\\' && i+1 < len(text) {
			i++
		}
		w = append(w, text[i])
	}
	return "", "", errBad
}

// word makes a name safe as one field of a line, which clients cut at spaces.
func word(name string) string {
	if name == "" {
		return "_"
	}
	return strings.Map(func(r rune) rune {
		if r == ' ' || !strconv.IsPrint(r) {
			return '_'
		}
		return r
	}, name)
}
