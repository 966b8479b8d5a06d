package uci

import "strings"

const whitespace = " \t\n\v\f\r"

// scanner splits a file into words. Like libuci it works a line at a time, and
// reaches into the next only from inside quotes or after a backslash.
type scanner struct {
	unread   string // the lines after the current one
	rest     string // what is left of the current line, its newline included
	line     int
	problems []Problem
}

func (s *scanner) report(line int, kind ProblemKind, name string) {
	s.problems = append(s.problems, Problem{Line: line, Kind: kind, Name: name})
}

func (s *scanner) nextLine() bool {
	n := strings.IndexByte(s.unread, '\n') + 1
	if n == 0 {
		n = len(s.unread)
	}
	s.rest, s.unread = s.unread[:n], s.unread[n:]
	if n > 0 {
		s.line++
	}
	return n > 0
}

func (s *scanner) skipSpace() {
	s.rest = strings.TrimLeft(s.rest, whitespace)
}

// keyword returns the first word of a statement, which knows no quoting and
// ends only at a space or a tab. It is empty at the end of the line.
func (s *scanner) keyword() string {
	word := strings.TrimLeft(s.rest, " \t")
	s.rest = ""
	if n := strings.IndexAny(word, " \t"); n >= 0 {
		word, s.rest = word[:n], word[n+1:]
	}
	return word
}

// argument returns the next word, which is empty at a semicolon or at the end
// of the line. It fails on an unclosed quote.
func (s *scanner) argument() (word string, ok bool) {
	s.skipSpace()
	if rest, found := strings.CutPrefix(s.rest, ";"); found {
		s.rest = rest
		return "", true
	}
	var text []byte
	bare := true
	for s.rest != "" {
		c := s.rest[0]
		switch {
		case c == '#':
			s.rest = ""
		case c == ';' && bare:
			// libuci ends a bare word by overwriting the byte after it.
			if lost := strings.TrimLeft(s.rest[1:], whitespace); lost != "" && lost[0] != '#' {
				s.report(s.line, LostAfterSemicolon, "")
			}
			s.rest = ""
		case c == ';':
			return string(text), true
		case strings.IndexByte(whitespace, c) >= 0:
			s.rest = s.rest[1:]
			return string(text), true
		case c == '\'' || c == '"':
			bare = false
			text, ok = s.quoted(text)
			if !ok {
				return "", false
			}
		case c == '\\':
			bare = false
			text = s.escaped(text)
		default:
			text = s.literal(text)
		}
	}
	return string(text), true
}

func (s *scanner) literal(text []byte) []byte {
	text = append(text, s.rest[0])
	s.rest = s.rest[1:]
	return text
}

// escaped takes the byte after a backslash as it is, or joins two lines.
func (s *scanner) escaped(text []byte) []byte {
	s.rest = s.rest[1:]
	if s.rest == "" || s.rest == "\n" || s.rest == "\r\n" {
		s.nextLine()
		return text
	}
	return s.literal(text)
}

func (s *scanner) quoted(text []byte) ([]byte, bool) {
	quote, opened := s.rest[0], s.line
	s.rest = s.rest[1:]
	for s.rest != "" || s.nextLine() {
		switch c := s.rest[0]; {
		case c == quote:
			s.rest = s.rest[1:]
			return text, true
		case c == '\\' && quote == '"':
			text = s.escaped(text)
		default:
			text = s.literal(text)
		}
	}
	s.report(opened, UnclosedQuote, "")
	return nil, false
}
