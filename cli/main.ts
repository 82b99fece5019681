#!/usr/bin/env node
import { runToExit } from './exit.ts';
import { program } from './program.ts';

// The SDK's notice about older versions of Node would come with every command that reaches a stack.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';

void runToExit(() => program.parseAsync());
