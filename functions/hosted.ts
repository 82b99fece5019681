// A bundle imports this before the pipeline file, so that a `start()` left in the file is caught.
import { markHosted } from '../engine/lifecycle.ts';

markHosted();
