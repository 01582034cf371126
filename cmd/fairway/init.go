package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/internal/tools/starter"
)

func initCommand() *cobra.Command {
	var options starter.Options
	var output string
	command := &cobra.Command{
		Use:   "init",
		Short: "Write a first network file from this host's interfaces",
		Long: `Write a commented network file with a link for each interface in use, and
example flows to uncomment. It needs no root and changes nothing on the host.

It leaves out loopback, IFB devices, VRFs, interfaces that are down, and the
ports of bridges and bonds. A link's capacity is its interface's speed. Where
that is unknown or nominal, as in most virtual machines, the file and standard
error say so, and you should set the real one.

Comments offer "root_qdisc: replace" if an interface has the kernel's default
root qdisc, and "schedule: true" if the host forwards packets.`,
		Example: `  fairway init > network.yaml
  sudo fairway init --interface eth0 --capacity 40mbit --output ` + defaultConfig,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			return initFile(command, options, output)
		},
	}
	flags := command.Flags()
	flags.StringVar(&options.Node, "node", "", "this host's `name` in the file (default: the host name, up to its first dot)")
	flags.StringSliceVar(&options.Only, "interface", nil, "describe only the interfaces with these `names`")
	flags.Var((*rateFlag)(&options.Capacity), "capacity", "the `rate` of every link, such as 100mbit, in place of its interface's speed")
	flags.StringVarP(&output, "output", "o", "", "write a new `file`, never over an old one (default: standard output)")
	return command
}

func initFile(command *cobra.Command, options starter.Options, output string) error {
	wanted := options.Node
	if wanted == "" {
		var err error
		if wanted, err = os.Hostname(); err != nil {
			return fmt.Errorf("reading the host name: %w; give --node", err)
		}
		// This is the name that 'run' looks for.
		wanted, _, _ = strings.Cut(wanted, ".")
	}
	options.Node = label.Name(wanted, label.MaxName, "host")
	interfaces, err := starter.Interfaces()
	if err != nil {
		return err
	}
	text, notes, err := starter.File(interfaces, options)
	if errors.Is(err, starter.ErrNoInterface) {
		return err
	} else if err != nil {
		return badInput{err}
	}
	if options.Node != wanted {
		notes = append(notes, fmt.Sprintf("The node is called %s, since %s is not a legal name; give that to --node.", options.Node, label.Quote(wanted)))
	}
	if output == "" || output == "-" {
		_, err = command.OutOrStdout().Write(text)
	} else if err = writeNew(output, text); err == nil {
		notes = append(notes, "Wrote "+label.Path(output))
	}
	if err != nil {
		return err
	}
	for _, note := range notes {
		command.PrintErrln(note)
	}
	return nil
}

// writeNew refuses a path that exists, even as a dangling link.
func writeNew(path string, content []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	switch {
	case errors.Is(err, fs.ErrExist):
		return badInput{fmt.Errorf("%s exists, and init never overwrites; move it away or choose another --output", label.Path(path))}
	case errors.Is(err, fs.ErrNotExist):
		return badInput{fmt.Errorf("cannot create %s: its folder does not exist; create that first", label.Path(path))}
	case err != nil:
		return badInput{fmt.Errorf("cannot create %s: %w", label.Path(path), errors.Unwrap(err))}
	}
	_, err = file.Write(content)
	if err = errors.Join(err, file.Close()); err != nil {
		// Half a file would stand in the way of the next attempt.
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
