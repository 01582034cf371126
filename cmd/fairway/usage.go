package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/internal/text/suggest"
)

const configUsage = "the network `file`, or - for standard input"

// oneArgument accepts exactly one.
func oneArgument(what string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) == 0 {
			return errors.New("give " + what)
		}
		if len(args) == 1 {
			return nil
		}
		quoted := make([]string, len(args))
		for i, arg := range args {
			quoted[i] = label.Quote(arg)
		}
		return fmt.Errorf("give %s, not %d: %s", what, len(args), label.Some(quoted, 4))
	}
}

// oneFile accepts the path of a network file.
var oneFile = oneArgument("one network file")

// besideConfig is [oneArgument] on a command that takes its network file only from --config.
func besideConfig(what string) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		err := oneArgument(what)(command, args)
		if len(args) > 1 && !command.Flags().Changed("config") {
			return fmt.Errorf("%w; give the network file with --config", err)
		}
		return err
	}
}

// configOnly accepts no argument, on a command that has --config.
func configOnly(_ *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("unexpected argument %q; give the network file with --config", args[0])
	}
	return nil
}

// withConfigFlag lets --config stand for the network file that is a command's argument.
func withConfigFlag(command *cobra.Command) *cobra.Command {
	path := command.Flags().String("config", "", configUsage+", in place of FILE")
	complete := func(next func(*cobra.Command, []string) error) func(*cobra.Command, []string) error {
		return func(c *cobra.Command, args []string) error {
			if c.Flags().Changed("config") {
				args = append([]string{*path}, args...)
			}
			return next(c, args)
		}
	}
	command.Args, command.RunE = complete(command.Args), complete(command.RunE)
	return command
}

// refuseUnknownTopics has help fail on a command that does not exist.
func refuseUnknownTopics(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	for _, command := range root.Commands() {
		if command.Name() == "help" {
			command.Args = func(_ *cobra.Command, topic []string) error {
				_, _, err := root.Find(topic)
				return err
			}
		}
	}
}

// valueForms say what a flag takes, by its type, where pflag's error would name a Go function.
var valueForms = map[string]string{
	"bool":     "true or false",
	"int":      "a whole number, such as 1000",
	"uint64":   "a whole number from 0 up",
	"float64":  "a number, such as 0.01",
	"duration": "a time with its unit, such as 5s or 15ms",
}

// explainFlagError rewords an error of pflag, which repeats the user's text unquoted.
func explainFlagError(command *cobra.Command, err error) error {
	if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok {
		dashes, name := "--", unknown.GetSpecifiedName()
		if group := unknown.GetSpecifiedShortnames(); group != "" {
			dashes = "-"
			name, _, _ = strings.Cut(group, "=")
		}
		return fmt.Errorf("unknown flag: %s%s", label.Path(dashes+name), offerFlag(command, name))
	}
	if invalid, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		flag := invalid.GetFlag()
		if errors.Is(err, strconv.ErrRange) {
			return fmt.Errorf("--%s %s is out of range", flag.Name, label.Quote(invalid.GetValue()))
		}
		if form := valueForms[flag.Value.Type()]; form != "" {
			return fmt.Errorf("--%s takes %s, not %s", flag.Name, form, label.Quote(invalid.GetValue()))
		}
	}
	return errors.New(strings.ReplaceAll(err.Error(), "\n", `\n`))
}

// offerFlag ends a message with the flag that a name is near to, or the only one that it begins.
func offerFlag(command *cobra.Command, name string) string {
	var all, begun []string
	command.Flags().VisitAll(func(flag *pflag.Flag) {
		all = append(all, flag.Name)
		if strings.HasPrefix(flag.Name, name) {
			begun = append(begun, flag.Name)
		}
	})
	near := suggest.Nearest(name, all)
	if len(begun) == 1 {
		near = begun[0]
	}
	if near == "" {
		return ""
	}
	return "; did you mean --" + near + "?"
}

// offerNames ends a message about a name that a file lacks: with the nearest that it
// has, or else all of them if they are few.
func offerNames(name string, known []string) string {
	if hint := suggest.Hint(name, known); hint != "" || len(known) == 0 || len(known) > 12 {
		return hint
	}
	return "; it has " + strings.Join(known, ", ")
}
