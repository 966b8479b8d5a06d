package uci

import "strings"

// parser builds sections from statements. Its methods return false after a
// fault that makes libuci skip the rest of the line.
type parser struct {
	scanner
	start    int // the line on which the current statement began
	sections []*Section
	current  *Section
	named    map[string]*Section
	options  map[optionKey]*Option
}

type optionKey struct {
	section *Section
	name    string
}

func parse(text string) *File {
	p := parser{
		scanner: scanner{unread: text},
		named:   make(map[string]*Section),
		options: make(map[optionKey]*Option),
	}
	for p.nextLine() {
		p.skipSpace()
		for p.statement() {
		}
	}
	return &File{Sections: p.sections, Problems: p.problems}
}

func (p *parser) fail(kind ProblemKind, name string) bool {
	p.report(p.start, kind, name)
	return false
}

func (p *parser) statement() bool {
	p.start = p.line
	word := p.keyword()
	switch word {
	case "package", "p":
		return p.packageName()
	case "config", "c":
		return p.section()
	case "option", "o":
		return p.option(false)
	case "list", "l":
		return p.option(true)
	}
	if word == "" || word[0] == '#' {
		return false
	}
	word = strings.Trim(word, whitespace)
	if word == "" && strings.Trim(p.rest, whitespace) == "" {
		return p.fail(TrailingSemicolon, "")
	}
	return p.fail(UnknownStatement, word)
}

func (p *parser) required() (string, bool) {
	word, ok := p.argument()
	if ok && word == "" {
		return "", p.fail(MissingArgument, "")
	}
	return word, ok
}

// end consumes the end of a statement, or else one surplus word.
func (p *parser) end() bool {
	word, ok := p.argument()
	if word != "" {
		p.report(p.start, SurplusArgument, "")
	}
	return ok
}

// packageName checks a package statement, which means nothing in a lone file.
func (p *parser) packageName() bool {
	name, ok := p.required()
	if ok && !validName(strings.ReplaceAll(name, "-", "_")) {
		return p.fail(BadName, name)
	}
	return ok && p.end()
}

func (p *parser) section() bool {
	typ, ok := p.required()
	if !ok {
		return false
	}
	if strings.ContainsFunc(typ, func(r rune) bool { return r < '!' || r > '~' }) {
		return p.fail(BadName, typ)
	}
	name, ok := p.argument()
	if !validName(name) {
		return p.fail(BadName, name)
	}
	if !ok || !p.end() {
		return false
	}
	p.current = p.named[name]
	if p.current == nil {
		p.current = &Section{Type: typ, Name: name, Line: p.start}
		p.sections = append(p.sections, p.current)
		if name != "" {
			p.named[name] = p.current
		}
	} else if p.current.Type != typ {
		p.report(p.start, TypeClash, name)
		p.current.Type = typ
	}
	return true
}

func (p *parser) option(list bool) bool {
	if p.current == nil {
		return p.fail(OutsideSection, "")
	}
	name, ok := p.required()
	if !ok {
		return false
	}
	if !validName(name) {
		return p.fail(BadOptionName, name)
	}
	text, ok := p.argument()
	if !ok || !p.end() {
		return false
	}
	if text == "" && !list {
		p.report(p.start, EmptyValue, name)
		return true
	}
	key := optionKey{p.current, name}
	o := p.options[key]
	if o == nil {
		o = &Option{Name: name}
		p.options[key] = o
		p.current.Options = append(p.current.Options, o)
	} else if !list {
		p.report(o.Values[0].Line, Overridden, name)
		o.Values = nil
	}
	o.List = list
	o.Values = append(o.Values, Value{Text: text, Line: p.start})
	return true
}

func validName(name string) bool {
	return !strings.ContainsFunc(name, func(r rune) bool {
		digit, letter := '0' <= r && r <= '9', 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z'
		return !digit && !letter && r != '_'
	})
}
