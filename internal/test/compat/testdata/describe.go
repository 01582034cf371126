//go:build describe

package main

import (
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// describeCommands stands in for executing the root command, and prints a fact a line.
func describeCommands(root *cobra.Command) (*cobra.Command, error) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	root.InitDefaultVersionFlag()
	describeCommand(root.Name(), root)
	return root, nil
}

func describeCommand(path string, command *cobra.Command) {
	command.InitDefaultHelpFlag()
	var required []string
	describeFlag := func(flag *pflag.Flag) {
		fmt.Printf("%s --%s is of type %s\n", path, flag.Name, flag.Value.Type())
		fmt.Printf("%s --%s has the default %q\n", path, flag.Name, flag.DefValue)
		fmt.Printf("%s --%s without a value means %q\n", path, flag.Name, flag.NoOptDefVal)
		if flag.Shorthand != "" {
			fmt.Printf("%s --%s has the shorthand -%s\n", path, flag.Name, flag.Shorthand)
		}
		if flag.Annotations[cobra.BashCompOneRequiredFlag] != nil {
			required = append(required, flag.Name)
		}
	}
	command.LocalFlags().VisitAll(describeFlag)
	command.InheritedFlags().VisitAll(describeFlag)
	fmt.Printf("%s is a command, and requires the flags %v\n", path, required)
	for _, sub := range command.Commands() {
		for _, name := range append([]string{sub.Name()}, sub.Aliases...) {
			describeCommand(path+" "+name, sub)
		}
	}
}
