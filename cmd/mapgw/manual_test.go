package main

import (
	"os"
	"strings"
	"testing"
)

func TestManualListsEveryCommand(t *testing.T) {
	manual, err := os.ReadFile("../../docs/commands.md")
	if err != nil {
		t.Fatal(err)
	}
	index, _, _ := strings.Cut(string(manual), "\n## ")
	for _, cmd := range newRootCommand().Commands() {
		if !cmd.Hidden && !strings.Contains(index, "`"+cmd.Name()+"`") {
			t.Errorf("the table of commands lacks %s", cmd.Name())
		}
	}
}
