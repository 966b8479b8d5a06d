// Package asbabeld has what the program needs when it is called as babeld:
// babeld's command line, and its ways as a Unix daemon.
package asbabeld

import (
	"errors"
	"fmt"
	"strings"
)

// The letters of babeld 1.14's flags, with -z and -u of earlier releases.
const (
	withValue    = "mphHkASdgGMtTcCLIz"
	withoutValue = "srlwDVu"
)

// CommandLine is babeld's, taken apart.
type CommandLine struct {
	Flags      []string // each a letter and its value, such as "g33123", in order
	Files      []string // of -c
	Interfaces []string
	Version    bool // -V
}

// Parse reads the arguments as GNU getopt does. Flags may be bunched, a value may
// touch its flag, and interfaces may come among them; "--" ends the flags.
func Parse(args []string) (line CommandLine, err error) {
	for len(args) > 0 && !line.Version {
		arg := args[0]
		args = args[1:]
		switch {
		case arg == "--":
			line.Interfaces = append(line.Interfaces, args...)
			return line, nil
		case strings.HasPrefix(arg, "--"):
			return line, fmt.Errorf("there is no option %s", arg)
		case len(arg) < 2 || arg[0] != '-':
			line.Interfaces = append(line.Interfaces, arg)
		default:
			args, err = line.addBunch(arg[1:], args)
			if err != nil {
				return line, err
			}
		}
	}
	return line, nil
}

// addBunch reads the letters that follow one dash, and returns the arguments that
// they leave.
func (line *CommandLine) addBunch(letters string, args []string) ([]string, error) {
	for i, letter := range letters {
		switch {
		case strings.ContainsRune(withoutValue, letter):
			line.add(letter, "")
		case !strings.ContainsRune(withValue, letter):
			return nil, unknownFlag(letter)
		case i+1 < len(letters):
			line.add(letter, letters[i+1:])
			return args, nil
		case len(args) == 0:
			return nil, fmt.Errorf("option -%c needs a value", letter)
		default:
			line.add(letter, args[0])
			return args[1:], nil
		}
	}
	return args, nil
}

func unknownFlag(letter rune) error {
	switch letter {
	case 'X':
		return errors.New("-X belongs to re6st's own babeld, whose binary socket shinar does not have")
	case 'P', 'F':
		return fmt.Errorf("-%c belongs to Althea's own babeld, whose prices shinar does not have", letter)
	}
	return fmt.Errorf("there is no option -%c", letter)
}

func (line *CommandLine) add(letter rune, value string) {
	switch letter {
	case 'c':
		line.Files = append(line.Files, value)
	case 'V':
		line.Version = true
	default:
		line.Flags = append(line.Flags, string(letter)+value)
	}
}
