package config

import (
	"errors"
	"strings"
)

const blanks = " \t\r\n"

// Words cuts one line of babeld's syntax into words. A word may be in double
// quotes, within which a backslash quotes the next character. Elsewhere # starts
// a comment, even in the middle of a word.
func Words(line string) (words []string, err error) {
	for {
		line = strings.TrimLeft(line, blanks)
		if line == "" || line[0] == '#' {
			return words, nil
		}
		var word string
		if line[0] == '"' {
			word, line, err = unquote(line[1:])
			if err != nil {
				return nil, err
			}
		} else {
			word, line = bareWord(line)
		}
		words = append(words, word)
	}
}

func bareWord(text string) (word, rest string) {
	if end := strings.IndexAny(text, blanks+"#"); end >= 0 {
		return text[:end], text[end:]
	}
	return text, ""
}

// unquote reads up to the closing quote.
func unquote(text string) (quoted, rest string, err error) {
	var word []byte
	for i := 0; i < len(text); i++ {
		if text[i] == '"' {
			return string(word), text[i+1:], nil
		}
		if text[i] == '\\' && i+1 < len(text) {
			i++
		}
		word = append(word, text[i])
	}
	return "", "", errors.New("a quote opened on this line is never closed")
}
