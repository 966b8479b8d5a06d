package config

import (
	"sort"
	"strings"

	"shinar/uci"
)

type syntax uint8

const (
	uciSyntax syntax = iota
	babeldSyntax
)

// An input is a file or a flag that has been read.
type input struct {
	name     string
	syntax   syntax
	first    int  // the number of its first line
	numbered bool // its diagnostics name a line
}

// inputs numbers the lines of all inputs in one sequence, from 1, in the order
// read. The loader's line numbers are these, so one int names a file too.
type inputs struct {
	all  []input
	last int
}

// add returns the number of the text's first line.
func (in *inputs) add(name, text string, s syntax) (first int) {
	first = in.last + 1
	in.all = append(in.all, input{name: name, syntax: s, first: first, numbered: true})
	in.last = first + strings.Count(text, "\n")
	return first
}

// addWhole returns a number that stands for the whole of a flag, or of a file
// that cannot be read.
func (in *inputs) addWhole(name string) int {
	in.last++
	in.all = append(in.all, input{name: name, syntax: babeldSyntax, first: in.last})
	return in.last
}

// at returns the input that has a line. Line 0 is a client's, and in no input.
func (in *inputs) at(line int) input {
	next := sort.Search(len(in.all), func(i int) bool { return in.all[i].first > line })
	if next == 0 {
		return input{}
	}
	return in.all[next-1]
}

// place returns a line's file, and its number there, or 0 if it has none.
func (in *inputs) place(line int) (file string, number int) {
	i := in.at(line)
	if !i.numbered {
		return i.name, 0
	}
	return i.name, line - i.first + 1
}

// renumber moves the lines of a file so that they start at first.
func renumber(file *uci.File, first int) {
	for i := range file.Problems {
		file.Problems[i].Line += first - 1
	}
	for _, s := range file.Sections {
		s.Line += first - 1
		for _, o := range s.Options {
			for i := range o.Values {
				o.Values[i].Line += first - 1
			}
		}
	}
}
