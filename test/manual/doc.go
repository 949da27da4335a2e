// Package manual checks pages of docs/ against the source: the values in limits.md,
// the types in glossary.md, and the links between the pages.
package manual
