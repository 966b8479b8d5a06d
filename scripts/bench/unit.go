package main

import (
	"fmt"
	"strconv"
	"strings"
)

// A unit is the ways to write a kind of value, from the smallest scale up.
type unit []scale

type scale struct {
	suffix string
	size   float64
}

var (
	count   = unit{{"", 1}}
	seconds = unit{{" ms", 1e-3}, {" s", 1}}
	octets  = unit{{" B", 1}, {" kB", 1e3}, {" MB", 1e6}}
	factor  = unit{{" ×", 1}}
	share   = unit{{"%", 0.01}}
)

const failedText = "failed"

func (u unit) format(value float64) string {
	if value == failed {
		return failedText
	}
	fitting := u[0]
	for _, s := range u {
		if value >= s.size {
			fitting = s
		}
	}
	return significant(value/fitting.size) + fitting.suffix
}

func (u unit) parse(text string) (float64, error) {
	if text == failedText {
		return failed, nil
	}
	for _, s := range u {
		number, ok := strings.CutSuffix(text, s.suffix)
		if value, err := strconv.ParseFloat(number, 64); ok && err == nil {
			return value * s.size, nil
		}
	}
	return 0, fmt.Errorf("%q is not a figure such as %q", text, u.format(1))
}

// significant writes three digits of a number, with no exponent.
func significant(value float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 3, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}
