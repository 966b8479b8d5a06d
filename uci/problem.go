package uci

// Problem is a piece of a file that was skipped, or that has no effect.
type Problem struct {
	Line int
	Kind ProblemKind
	Name string // the word or option at fault, for the kinds that say so
}

// ProblemKind says what is wrong. Strict libuci, which LuCI and the uci
// command use, refuses a whole file for any kind before EmptyValue.
type ProblemKind uint8

// The kinds of problem.
const (
	UnknownStatement   ProblemKind = iota // Name is the statement's first word
	MissingArgument                       // a statement has no name or type
	SurplusArgument                       // the statement stands, without the surplus
	UnclosedQuote                         // the rest of the file is lost
	BadName                               // Name is a package's or section's name or type
	BadOptionName                         // Name is the option's
	OutsideSection                        // an option precedes all sections
	TypeClash                             // section Name is reopened with another type
	TrailingSemicolon                     // the statement before it stands
	EmptyValue                            // option Name has no value, and is not set
	Overridden                            // option Name is set again on a later line
	LostAfterSemicolon                    // a semicolon after a bare word ends the line
)

// String describes the problem and its usual fix. It quotes nothing from the
// file, which may hold secrets.
func (k ProblemKind) String() string {
	switch k {
	case UnknownStatement:
		return "a statement must start with config, option, list or package, and a space"
	case MissingArgument:
		return "the statement is incomplete: a name must follow its first word"
	case SurplusArgument:
		return "too many words; put quotes around a value that has spaces"
	case UnclosedQuote:
		return "a quote opened here is never closed"
	case BadName, BadOptionName:
		return "a name may hold only letters, digits and _"
	case OutsideSection:
		return "an option must follow a config line"
	case TypeClash:
		return "an earlier section of another type has this name; rename one"
	case TrailingSemicolon:
		return "the uci command refuses a line that ends in a semicolon; remove it"
	case EmptyValue:
		return "it has no value, so the line has no effect"
	case Overridden:
		return "a later line sets it again, so this one has no effect; use list for several values"
	case LostAfterSemicolon:
		return "the text after the semicolon is dropped; move it to a line of its own"
	}
	return "unknown problem"
}
