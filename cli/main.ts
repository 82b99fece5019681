#!/usr/bin/env node
import { runToExit } from './exit.ts';
import { program } from './program.ts';

void runToExit(() => program.parseAsync());
