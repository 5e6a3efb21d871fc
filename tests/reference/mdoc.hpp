// From the Markdown of a description to mdoc(7).
#pragma once

#include <string>

namespace shoal::reference {

/// One paragraph, with each sentence on a line of its own. A link becomes its text, and "name(5)" a cross reference.
std::string to_mdoc(std::string_view markdown);

/// The macro for a few words of code, such as "Cm exit off", "Fl -force" or "Ar name". Without the leading dot.
std::string code_to_mdoc(std::string_view code);

}  // namespace shoal::reference
